"""Perturbs a text at the embedding layer's output, since token ids have no neighbourhood."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import torch

from certpri_core.errors import InputError
from certpri_core.models.input_reader import Inputs, Sample
from certpri_core.models.model import Model
from certpri_core.models.perturbation.space import Placement, SingleTensorSpace, at_rows
from certpri_core.models.tensors.batches import Forward, agree, in_groups
from certpri_core.models.tensors.operation_hooks import OperationHook, name_of, tensors_in
from certpri_core.tasks import Task

LOOKUPS = ("embedding", "_embedding_bag", "_embedding_bag_forward_only", "index", "index_select")
DROPPED_BEYOND = 0.15  # an eighth of the tokens, at the step that a black box usually gets
# How to make a further argument from the mask of real tokens, by a part of the argument's name.
DERIVED: dict[str, Callable[[torch.Tensor], torch.Tensor]] = {
    "padding_mask": lambda real: ~real,
    "mask": lambda real: real.long(),
    "len": lambda real: real.sum(dim=1).clamp(min=1),
    "token_type": lambda real: torch.zeros_like(real, dtype=torch.int64),
}


class _FoundError(Exception):
    """Stops the model once its embeddings are known."""


def _at_lookups(visit: Callable[[int, torch.Tensor], torch.Tensor]) -> OperationHook:
    """Show `visit` each table lookup's position and result, and go on with what it returns."""
    seen = 0

    def handler(operation: Any, args: tuple, kwargs: dict) -> Any:
        nonlocal seen
        result = operation(*args, **kwargs)
        if name_of(operation) not in LOOKUPS or not tensors_in(result)[0].is_floating_point():
            return result
        seen += 1
        if isinstance(result, tuple):
            return (visit(seen, result[0]), *result[1:])
        return visit(seen, result)

    return OperationHook(handler)


class _IdSpace(SingleTensorSpace):
    note: str

    def __init__(self, model: Model, sample: Sample, task: Task) -> None:
        self._name, self._pad_id = model.name, sample.pad_id
        self._tokens = slice(sample.parts[0].size if sample.parts else None)  # the first array
        model, notes = _with_padding_arguments(model, sample.pad_id)
        super().__init__(model, sample, task, model.token_dtype)
        self.notes = [*notes, *self.notes, self.note]


class TokenSpace(_IdSpace):
    note = "Texts move at the embedding layer's output."

    def __init__(self, model: Model, sample: Sample, task: Task) -> None:
        super().__init__(model, sample, task)
        ids = self._call.example
        with torch.no_grad():
            self._position, self._axis, self._flat = self._find_embedding(ids)
            if self.group is None and not self._keeps_order(ids):
                self._call = replace(self._call, group=1, fails_alone=False, example=ids[:1])
                self.group, self.example = 1, (ids[:1],)
                self.notes.append("The model reorders its batch, so each text is run alone.")

    def _lookups(self, ids: torch.Tensor) -> list[torch.Tensor]:
        results: list[torch.Tensor] = []

        def keep(position: int, result: torch.Tensor) -> torch.Tensor:
            results.append(result.clone())
            return result

        with _at_lookups(keep):
            self.head(ids)
        return results

    def _find_embedding(self, ids: torch.Tensor) -> tuple[int, int, bool]:
        """Find the lookup that depends on the ids, which a lookup of positions does not.

        Return its number, its batch axis, and whether it takes all tokens as one long list.
        """
        other = ids.clone()
        last = ids[-1, self._tokens]
        other[-1, self._tokens] = torch.where(last == 1, 2, 1) if ids.max() > 1 else 1 - last
        pairs = zip(self._lookups(ids), self._lookups(other), strict=False)
        for position, (before, after) in enumerate(pairs, start=1):
            if before.shape != after.shape or not torch.equal(before, after):
                leading = before.shape[:2]
                time_first = (
                    before.ndim > 2
                    and leading[1] == len(ids)
                    and (leading[0] != len(ids) or torch.equal(before[:, :-1], after[:, :-1]))
                )
                return position, int(time_first), before.shape[:-1] == (len(ids) * last.numel(),)
        raise InputError(
            f"{self._name} looks up no embedding for the token ids, so they cannot move. "
            "Give it an embedding layer, or inputs of floats."
        )

    def _keeps_order(self, ids: torch.Tensor) -> bool:
        apart = in_groups(self._embed, 2 if self._call.fails_alone else 1)(ids)
        return agree(self._embed(ids), apart)

    def _embed(self, ids: torch.Tensor) -> torch.Tensor:
        found: list[torch.Tensor] = []

        def stop(position: int, result: torch.Tensor) -> torch.Tensor:
            if position == self._position:
                found.append(result)
                raise _FoundError
            return result

        try:
            with _at_lookups(stop):
                self.head(ids)
        except Exception:  # TorchScript rewraps the signal
            if not found:
                raise
        if self._flat:
            return found[0].unflatten(0, (len(ids), -1))
        return found[0].movedim(self._axis, 0).contiguous()

    @torch.no_grad()
    def place(self, inputs: Inputs) -> Placement:
        ids = self._tensor(inputs.values)
        origin = self._call.batched(self._embed)(ids)
        return Placement(origin, lambda points, rows: (points, at_rows(ids, rows)))

    def around(self, head: Forward, *, any_batch: bool = False) -> Forward:
        def with_embeddings(points: torch.Tensor, ids: torch.Tensor) -> torch.Tensor:
            # Made here, because handlers run below autograd. The table is frozen, so autograd
            # leaves the lookup's result alone, and this tensor keeps its link to the points.
            arranged = points.flatten(0, 1) if self._flat else points.movedim(0, self._axis)
            moved = arranged.clone(memory_format=torch.contiguous_format)

            def swap(position: int, result: torch.Tensor) -> torch.Tensor:
                if position != self._position:
                    return result
                if result.shape != moved.shape:
                    raise ValueError("its embeddings change shape from batch to batch")
                return moved

            with _at_lookups(swap):
                return head(ids)

        return with_embeddings if any_batch else self._call.batched(with_embeddings)


class DroppedTokenSpace(_IdSpace):
    """For a model that hides its embeddings. A token is dropped when its weight strays from 1."""

    note = "Texts are probed by replacing some tokens with padding."

    def place(self, inputs: Inputs) -> Placement:
        ids = self._tensor(inputs.values)
        weights = torch.ones(ids[:, self._tokens].shape)
        return Placement(weights, lambda points, rows: (points, at_rows(ids, rows)))

    def around(self, head: Forward, *, any_batch: bool = False) -> Forward:
        forward = self._call.batched(head)

        def without_some(points: torch.Tensor, ids: torch.Tensor) -> torch.Tensor:
            kept = ids.clone()
            kept[:, self._tokens].masked_fill_((points - 1).abs() >= DROPPED_BEYOND, self._pad_id)
            return forward(kept)

        return without_some


def _with_padding_arguments(model: Model, pad_id: int) -> tuple[Model, list[str]]:
    """Return the model as a function of the ids alone, and a note on any argument supplied."""
    model, names = replace(model, pad_id=pad_id), model.further_arguments
    if model.hint.takes_mapping and not model.exact_shape:
        return _with_batch(model, pad_id)
    parts = [part for name in names for part in [p for p in DERIVED if p in name][:1]]
    if not names or len(parts) < len(names):
        return model, []

    def call(ids: torch.Tensor) -> Any:
        return model.call(ids, *(DERIVED[part](ids != pad_id) for part in parts))

    note = f"The model is also given {' and '.join(names)}, taking id {pad_id} as padding."
    return replace(model, call=call, further_arguments=()), [note]


def _with_batch(model: Model, pad_id: int) -> tuple[Model, list[str]]:
    """Wrap a module that takes the dict which a tokenizer returns."""

    def call(ids: torch.Tensor) -> Any:
        batch = {"input_ids": ids, "attention_mask": (ids != pad_id).long()}
        return model.call(**batch) if model.takes_keywords else model.call(batch)

    note = f"The model is given input_ids and attention_mask, taking id {pad_id} as padding."
    return replace(model, call=call), [note]
