"""Perturbs inputs of several arrays. Those of floats move together, and ids and masks stay."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch

from certpri_core.errors import InputError
from certpri_core.models.input_reader import Inputs, Sample
from certpri_core.models.inspection.argument_names import candidate_calls
from certpri_core.models.inspection.output_selection import UnsupportedModelError
from certpri_core.models.model import Model
from certpri_core.models.model_errors import CHECK_THE_PAIR, cause_of
from certpri_core.models.multi_input import Part, join_arrays
from certpri_core.models.perturbation.space import Placement, Space, as_tensor, at_rows
from certpri_core.models.perturbation.token_space import DroppedTokenSpace, TokenSpace
from certpri_core.models.perturbation.value_space import ValueSpace
from certpri_core.models.tensors.batches import Forward
from certpri_core.tasks import Task


def multi_input_space(model: Model, sample: Sample, task: Task) -> Space:
    sample = replace(sample, inputs=_as_rows(sample.inputs), standardizer=None)
    errors: list[BaseException] = []
    for kind, each in _candidate_spaces(model, sample):
        for candidate in candidate_calls(model, each):
            try:
                space = kind(candidate, each, task)
            except UnsupportedModelError:
                raise
            except InputError as error:
                errors.append(error.__cause__ or error)
                continue
            return _MultiInputSpace(space, candidate.notes)
    raise InputError(
        f"{model.name} failed on the arrays {', '.join(map(str, sample.parts))} of {sample.name} "
        f"({cause_of(errors[0])}). {CHECK_THE_PAIR}"
    ) from errors[0]


def _as_rows(inputs: Inputs) -> Inputs:
    return Inputs(inputs.indices, inputs.ids, join_arrays(inputs.all_arrays()))


class _MultiInputSpace(Space):
    """Joins each input's arrays for a space of flat rows."""

    def __init__(self, inner: Space, notes: list[str]) -> None:
        self._inner, self.notes = inner, [*notes, *inner.notes]
        self.head, self.example, self.group = inner.head, inner.example, inner.group

    def place(self, inputs: Inputs) -> Placement:
        return self._inner.place(_as_rows(inputs))

    def around(self, head: Forward, *, any_batch: bool = False) -> Forward:
        return self._inner.around(head, any_batch=any_batch)


def _candidate_spaces(model: Model, sample: Sample) -> list[tuple[Callable[..., Space], Sample]]:
    if any(map(_moves, sample.parts)):
        return [(_JoinedSpace, sample)]
    floats = tuple(replace(part, kind="f") for part in sample.parts)
    tokens = DroppedTokenSpace if model.opaque else TokenSpace
    return [(tokens, sample), (_JoinedSpace, replace(sample, parts=floats))]


def _moves(part: Part) -> bool:
    return part.kind == "f" and "mask" not in part.name.lower()


class _JoinedSpace(ValueSpace):
    def __init__(self, model: Model, sample: Sample, task: Task) -> None:
        super().__init__(model, sample, task)
        free = np.repeat(list(map(_moves, sample.parts)), [part.size for part in sample.parts])
        self._free = as_tensor(np.flatnonzero(free), torch.int64, model.device)
        moved = " and ".join(part.name for part in sample.parts if _moves(part))
        self.notes.append(f"γ_L moves {moved}. Labelers see {sample.parts[0].name}.")

    def place(self, inputs: Inputs) -> Placement:
        values = self._tensor(inputs.values)
        return Placement(
            values[:, self._free],
            lambda points, rows: (at_rows(values, rows).index_copy(1, self._free, points),),
        )
