"""Texts and recordings of many lengths, each predicted as if it were alone and never padded."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import torch

from certpri_core.datasets.wording import shape_text
from certpri_core.errors import InputError
from certpri_core.models.calling.fitting import TRIAL_SIZE
from certpri_core.models.calling.selection import find_head
from certpri_core.models.formats.libraries.calls import SequenceCall, TextCall
from certpri_core.models.formats.libraries.readers import MASK
from certpri_core.models.model import Model
from certpri_core.models.parts import Part, taken_apart
from certpri_core.models.reading import Inputs, Sample
from certpri_core.models.spaces.base import Placement, Space, as_tensor, at_rows
from certpri_core.models.tensors.batching import Forward, agree
from certpri_core.tasks import Task

NEUTRAL = 2e-5  # padding may change the outputs by this share, as rounding does


class OwnLengthSpace(Space):
    """A function's arguments are the points, the lengths, the values and any further arrays."""

    @torch.no_grad()
    def __init__(self, model: Model, call: SequenceCall, sample: Sample, task: Task) -> None:
        values = sample.inputs.values
        self._call, self._device, self._name = call, model.device, sample.name
        self._is_text = isinstance(call, TextCall)
        self._parts = sample.parts or (Part("values", values.shape[1:], values.dtype.kind),)
        self._check(model, sample)
        self._length = self._parts[0].shape[0]
        self._further = [MASK, *(part.name for part in self._parts[1:] if part.name != MASK)]
        self._pads_start = self._is_text and not sample.parts and self._starts_padded(values)
        self._shared = False  # whether inputs of like lengths may be padded to one

        placed = self.place(sample.inputs)
        arguments = placed.arguments(placed.origin, None)
        self.example = self._cut(tuple(each[:1] for each in arguments), int(arguments[1][0]))
        self.head = find_head(replace(model, call=self._called), task, *self.example)
        self._shared = self._padding_is_neutral(tuple(each[:TRIAL_SIZE] for each in arguments))
        self.notes = [*self.head.notes, "Each input is predicted as if alone, with no padding."]
        if self._is_text:
            self.notes.append("Texts move at the embedding layer's output.")

    def _check(self, model: Model, sample: Sample) -> None:
        first, values = self._parts[0], sample.inputs.values
        is_ids = len(first.shape) == 1 and (values == values.round())[:, : first.size].all()
        if (self._is_text and not is_ids) or (
            not self._is_text and sample.form in ("text", "image")
        ):
            raise InputError(
                f"{model.name} takes {'texts' if self._is_text else 'recordings'}, but "
                f"{sample.name} holds {sample.form} inputs of shape {shape_text(first.shape)}. "
                "Check that the model and the data belong together."
            )

    def _starts_padded(self, ids: Any) -> bool:
        """A tokenizer may also open each text with one id that is the same as the padding's."""
        is_pad = ids == self._call.pad_id
        opens_each = is_pad[:, 0].all() and not is_pad[:, 1:2].any()
        return not (opens_each or (is_pad[:, -1] & ~is_pad[:, 0]).any())

    def _called(
        self, points: torch.Tensor, _: torch.Tensor, values: torch.Tensor, *further: torch.Tensor
    ) -> Any:
        return self._call.at(points, values, dict(zip(self._further, further, strict=True)))

    def _span(self, arrays: dict[str, torch.Tensor]) -> tuple[torch.Tensor, torch.Tensor]:
        """Where each input starts, and its length."""
        values = arrays[self._parts[0].name]
        has_mask = MASK in arrays and arrays[MASK].shape == values.shape[:2]
        if has_mask:
            real = arrays[MASK] != 0
        elif self._call.pad_id is None:
            real = torch.ones(values.shape[:2], dtype=torch.bool)
        else:
            real = values != self._call.pad_id
        starts = real.int().argmax(dim=1)
        ends = (real * torch.arange(1, self._length + 1)).amax(dim=1)
        if not has_mask:
            is_padded = self._pads_start or bool(len(self._parts) > 1)
            starts = (starts - int(self._call.opens_with_pad)).clamp(min=0) * is_padded
        return starts, (ends - starts).clamp(min=1)

    @torch.no_grad()
    def place(self, inputs: Inputs) -> Placement:
        dtype = torch.float32 if inputs.values.dtype.kind == "f" else torch.int64
        rows = as_tensor(inputs.values, dtype, torch.device("cpu")).flatten(1)
        arrays = taken_apart(rows, self._parts)
        starts, lengths = self._span(arrays)
        positions = torch.arange(self._length)
        if starts.any():
            shifted = torch.arange(len(rows))[:, None], (positions + starts[:, None]) % self._length
            arrays = {
                name: each[shifted] if self._runs_along(each) else each
                for name, each in arrays.items()
            }
        real = positions < lengths[:, None]
        mask = arrays.get(MASK, real)
        arrays[MASK] = (mask.long() if mask.shape == real.shape else real.long()).index_fill(
            1, positions[:1], 1
        )
        values = arrays[self._parts[0].name]
        values = self._ids(values.long(), real) if self._is_text else values.float()
        fixed = [
            each.to(self._device) for each in (lengths, values, *map(arrays.get, self._further))
        ]
        origin = self._call.origin(fixed[1])
        origin = origin * real.to(origin).reshape(*real.shape, *[1] * (origin.ndim - 2))
        return Placement(
            origin, lambda points, rows: (points, *(at_rows(each, rows) for each in fixed))
        )

    def _ids(self, ids: torch.Tensor, real: torch.Tensor) -> torch.Tensor:
        words, pad = self._call.words, self._call.pad_id
        ids = ids.where(real, pad if pad is not None and 0 <= pad < words else 0)
        if ids.max() >= words:
            raise InputError(
                f"{self._name} has the token id {int(ids.max()):,}, and the model knows "
                f"{words:,} tokens. Use the tokenizer that it was trained with."
            )
        return ids

    def _runs_along(self, tensor: torch.Tensor) -> bool:
        return tensor.shape[1:2] == (self._length,)

    def _cut(self, arguments: tuple[torch.Tensor, ...], width: int) -> tuple[torch.Tensor, ...]:
        return tuple(each[:, :width] if self._runs_along(each) else each for each in arguments)

    def _padding_is_neutral(self, arguments: tuple[torch.Tensor, ...]) -> bool:
        """A mask hides it from attention, but not from a convolution or a mean."""
        lengths = arguments[1].tolist()
        if min(lengths) < self._length:
            with suppress(Exception):
                padded = self.head(*self._cut(arguments, max(lengths) + 2))
                return agree(padded, self.around(self.head)(*arguments), NEUTRAL)
        return False

    def _widths(self, lengths: torch.Tensor) -> torch.Tensor:
        """Rounded up by less than a quarter, to few values. Never by what else is in the batch."""
        if not self._shared:
            return lengths
        steps = 2 ** (lengths.log2().long() - 2).clamp(min=2)
        return (-(-lengths // steps) * steps).clamp(max=self._length)

    def around(self, head: Forward, *, any_batch: bool = False) -> Forward:
        def by_length(*arguments: torch.Tensor) -> torch.Tensor:
            widths, order = self._widths(arguments[1].cpu()).sort(stable=True)
            sizes, counts = (
                each.tolist() for each in widths.unique_consecutive(return_counts=True)
            )
            if len(sizes) == 1:
                return head(*self._cut(arguments, sizes[0]))
            order = order.to(self._device)
            groups = zip(*(each[order].split(counts) for each in arguments), strict=True)
            results = [head(*self._cut(*pair)) for pair in zip(groups, sizes, strict=True)]
            return torch.cat(results)[order.argsort()]

        return by_length

    def costliest(self, example: tuple[torch.Tensor, ...]) -> tuple[torch.Tensor, ...]:
        points, lengths, *others = (each[:1] for each in example)
        return (points, torch.full_like(lengths, self._length), *others)
