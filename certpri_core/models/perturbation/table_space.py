"""The spaces that only a table's rows need."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from certpri_core.errors import InputError
from certpri_core.models.adapters.input_width import TwoParts
from certpri_core.models.dataframe_rows import RowCall
from certpri_core.models.input_reader import Inputs, Sample
from certpri_core.models.model import Model
from certpri_core.models.perturbation.dataframe_space import RowSpace, unmoved_note
from certpri_core.models.perturbation.space import Placement, Space, as_tensor, at_rows
from certpri_core.models.perturbation.value_space import ValueSpace
from certpri_core.models.tensors.batches import cycled
from certpri_core.models.tensors.operation_hooks import observe
from certpri_core.tasks import Task
from certpri_core.utils.phrases import counted


def table_space(model: Model, sample: Sample, task: Task) -> Space | None:
    """None where the inputs move as any other values or tokens do."""
    if isinstance(model.call, RowCall) and sample.inputs.rows is not None:
        width = sample.inputs.rows.frame.shape[1]
        hint = model.call.hint
        if hint.features and width not in (len(hint.features), len(hint.used)):
            raise _misfit(model, sample, len(hint.features), width)
        return RowSpace(model, model.call, sample, task)
    values = sample.inputs.values
    if model.hint.table and (count := model.hint.table.embedded) and sample.standardizer:
        joined = replace(model, call=TwoParts(model, count), further_arguments=())
        return CodedSpace(joined, sample, task, list(range(count)))
    if sample.form != "table" or values.ndim != 2 or model.sealed or model.further_arguments:
        return None
    width = values.shape[1]
    # With an axis added, a row of the wrong width could broadcast against a scaler's mean.
    if model.hint.row_width and (wanted := model.hint.row_width([width])) not in (None, width):
        raise _misfit(model, sample, wanted or 0, width)
    codes = _code_columns(model, values)
    if not codes or (len(codes) == width and model.hint.tokens):
        return None
    return CodedSpace(model, sample, task, codes)


def _misfit(model: Model, sample: Sample, wanted: int, width: int) -> InputError:
    return InputError(
        f"{model.name} takes inputs of shape {wanted}, but those of {sample.name} have shape "
        f"{width}. Give it the columns that it was trained on, without ids or the target."
    )


class CodedSpace(ValueSpace):
    """Rows in which some columns are the codes of categories. Those stay as they are."""

    def __init__(self, model: Model, sample: Sample, task: Task, codes: list[int]) -> None:
        super().__init__(model, sample, task)
        free = np.ones(sample.inputs.values.shape[1])
        free[codes] = 0
        self._free, self.moves = self._tensor(free[None]), bool(free.any())
        kept = f"The model reads {counted(len(codes), 'column')} as codes, which γ_L never moves."
        self.notes.append(kept if self.moves else unmoved_note(task))

    def place(self, inputs: Inputs) -> Placement:
        plain = super().place(inputs)
        codes = plain.origin * (1 - self._free)

        def arguments(points: torch.Tensor, rows: torch.Tensor | None) -> tuple[torch.Tensor, ...]:
            return plain.arguments(points * self._free + at_rows(codes, rows), rows)

        return Placement(plain.origin * self._free, arguments)


@torch.no_grad()
def _code_columns(model: Model, values: np.ndarray) -> list[int]:
    """The columns that the model turns into integers, for an embedding or a one-hot layer."""
    whole = np.flatnonzero((values == values.round()).all(axis=0)).tolist()
    rows = as_tensor(values, model.dtype or torch.float32, model.device)
    rows = cycled(rows, model.fixed_batch or 2)

    def integers(given: torch.Tensor) -> list[Any]:
        made = []

        def note(name: str, args: tuple, result: Any) -> None:
            is_cast = name == "_to_copy" and args[0].is_floating_point()
            if is_cast and result.dtype in (torch.int32, torch.int64):
                made.append(result.tolist())

        with suppress(Exception):  # fitting the call reports what is wrong
            observe(lambda: model.call(given), note)
        return made

    def changed(column: int) -> torch.Tensor:
        other = rows.clone()
        other[:, column] = rows[:, column] == 0
        return other

    first = integers(rows.clone()) if whole else []
    return [column for column in whole if first and integers(changed(column)) != first]
