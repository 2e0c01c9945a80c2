"""Perturbs texts and recordings of many lengths, each predicted as if it were never padded."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from certpri_core.errors import InputError
from certpri_core.models.adapters.huggingface.forward_calls import SequenceCall, TextCall
from certpri_core.models.adapters.library_preprocessors import MASK
from certpri_core.models.input_reader import Inputs, Sample
from certpri_core.models.inspection.call_convention import PROBE_SIZE
from certpri_core.models.inspection.output_selection import find_head
from certpri_core.models.model import Model
from certpri_core.models.model_errors import CHECK_THE_PAIR
from certpri_core.models.perturbation.space import Placement, Space, as_tensor, at_rows
from certpri_core.models.tensors.batches import Forward, agree
from certpri_core.tasks import Task
from certpri_core.utils.phrases import shape_text

PADDING_TOLERANCE = 2e-5  # padding may change the outputs by this share, as rounding does


class VariableLengthSpace(Space):
    """The head takes the points, the lengths, the values and any further arrays."""

    @torch.no_grad()
    def __init__(self, model: Model, call: SequenceCall, sample: Sample, task: Task) -> None:
        values, self._call = sample.inputs.values, call
        self._device, self._name = model.device, sample.name
        self._is_text, self._length = isinstance(call, TextCall), values.shape[1]
        self._check(model, sample)
        self._further = [MASK, *(part.name for part in sample.parts[1:] if part.name != MASK)]
        self._pad_id = (sample.pad_id or None) if call.pad_id is None else call.pad_id
        self._pads_start = self._is_text and self._starts_padded(values)
        self._shared = False  # whether inputs of like lengths may be padded to one

        placed = self.place(sample.inputs)
        arguments = placed.arguments(placed.origin, None)
        self.example = self._cut(tuple(each[:1] for each in arguments), int(arguments[1][0]))
        self.head = head = find_head(replace(model, call=self._called), task, *self.example)
        self._shared = self._padding_is_neutral(tuple(each[:PROBE_SIZE] for each in arguments))
        self.notes = [*head.notes, "Each input is predicted as if alone, with no padding."]
        if self._is_text:
            self.notes.append("Texts move at the embedding layer's output.")

    def _check(self, model: Model, sample: Sample) -> None:
        values = sample.inputs.values
        if self._is_text:
            fits = values.ndim == 2 and (values == values.round()).all() and sample.form != "image"
        else:
            fits = sample.form not in ("text", "image")
        if not fits:
            raise InputError(
                f"{model.name} takes {'texts' if self._is_text else 'recordings'}, but "
                f"{sample.name} holds {sample.form} inputs of shape {shape_text(values.shape[1:])}."
                f" {CHECK_THE_PAIR}"
            )
        if odd := [part.name for part in sample.parts[1:] if not self._call.takes(part.name)]:
            raise InputError(
                f"{model.name} has no argument named {odd[0]}. Name the arrays of {sample.name} "
                "as the tokenizer does, such as input_ids and attention_mask."
            )

    def _starts_padded(self, ids: np.ndarray) -> bool:
        """Detect left padding, which is not a tokenizer opening each text with its pad id."""
        is_pad = ids == self._pad_id
        opens_each = is_pad[:, 0].all() and not is_pad[:, 1:2].any()
        return not (opens_each or (is_pad[:, -1] & ~is_pad[:, 0]).any())

    def _called(
        self, points: torch.Tensor, _: torch.Tensor, values: torch.Tensor, *further: torch.Tensor
    ) -> Any:
        return self._call.at(points, values, dict(zip(self._further, further, strict=True)))

    def _span(self, values: np.ndarray, mask: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """Return where each input starts, and its length."""
        if mask is not None:
            real = mask != 0
        else:
            real = values != self._pad_id if self._is_text else np.ones(values.shape[:2], bool)
        starts, ends = real.argmax(axis=1), (real * np.arange(1, self._length + 1)).max(axis=1)
        if mask is None:
            starts = (starts - self._call.opens_with_pad).clip(0) * self._pads_start
        return starts, (ends - starts).clip(1)

    @torch.no_grad()
    def place(self, inputs: Inputs) -> Placement:
        """Shift each input to start at position 0, whichever side it was padded on."""
        arrays = inputs.all_arrays()
        if MASK in arrays and arrays[MASK].shape != inputs.values.shape[:2]:
            del arrays[MASK]  # it is of the samples, and the values are of frames
        starts, lengths = self._span(inputs.values, arrays.get(MASK))
        positions = np.arange(self._length)
        if starts.any():
            moved = np.arange(len(starts))[:, None], (positions + starts[:, None]) % self._length
            arrays = {
                k: each[moved] if self._runs_along(each) else each for k, each in arrays.items()
            }
        real, values = positions < lengths[:, None], next(iter(arrays.values()))
        arrays[MASK] = ((arrays.get(MASK, real) != 0) | (positions == 0)).astype(np.int64)
        values = self._ids(values.astype(np.int64), real) if self._is_text else values.astype("f4")
        # The lengths stay on the host, where the batches are planned.
        on_device = map(self._tensor, (values, *map(arrays.get, self._further)))
        fixed = [torch.tensor(lengths), *on_device]
        origin = self._call.origin(fixed[1])
        origin = origin * self._tensor(real).reshape(*real.shape, *[1] * (origin.ndim - 2))
        return Placement(origin, lambda points, rows: (points, *(at_rows(t, rows) for t in fixed)))

    def _tensor(self, values: Any) -> torch.Tensor:
        dtype = torch.float32 if values.dtype.kind == "f" else torch.int64
        return as_tensor(values, dtype, self._device)

    def _ids(self, ids: np.ndarray, real: np.ndarray) -> np.ndarray:
        words, pad = self._call.vocabulary_size, self._pad_id
        ids = np.where(real, ids, pad if pad is not None and 0 <= pad < (words or 1) else 0)
        if words and ids.max() >= words:
            raise InputError(
                f"{self._name} has the token id {int(ids.max()):,}, and the model knows "
                f"{words:,} tokens. Use the tokenizer that it was trained with."
            )
        return ids

    def _runs_along(self, tensor: torch.Tensor | np.ndarray) -> bool:
        return tensor.shape[1:2] == (self._length,)

    def _cut(self, arguments: tuple[torch.Tensor, ...], width: int) -> tuple[torch.Tensor, ...]:
        return tuple(each[:, :width] if self._runs_along(each) else each for each in arguments)

    def _padding_is_neutral(self, arguments: tuple[torch.Tensor, ...]) -> bool:
        """Test that padding changes nothing. A mask does not hide it from a convolution or mean."""
        lengths = arguments[1].tolist()
        if min(lengths) < self._length:
            with suppress(Exception):
                padded = self.head(*self._cut(arguments, max(lengths) + 2))
                return agree(padded, self.around(self.head)(*arguments), PADDING_TOLERANCE)
        return False

    def _widths(self, lengths: torch.Tensor) -> torch.Tensor:
        """Round each length up to one of a few, by under a quarter, whatever the batch holds."""
        if not self._shared:
            return lengths
        steps = 2 ** (lengths.log2().long() - 2).clamp(min=2)
        return (-(-lengths // steps) * steps).clamp(max=self._length)

    def around(self, head: Forward, *, any_batch: bool = False) -> Forward:
        def by_length(*arguments: torch.Tensor) -> torch.Tensor:
            widths, order = self._widths(arguments[1]).sort(stable=True)
            runs = widths.unique_consecutive(return_counts=True)
            sizes, counts = (each.tolist() for each in runs)
            if len(sizes) == 1:
                return head(*self._cut(arguments, sizes[0]))
            groups = zip(*(at_rows(each, order).split(counts) for each in arguments), strict=True)
            results = [head(*self._cut(*pair)) for pair in zip(groups, sizes, strict=True)]
            return at_rows(torch.cat(results), order.argsort())

        return by_length

    def costliest(self, example: tuple[torch.Tensor, ...]) -> tuple[torch.Tensor, ...]:
        points, lengths, *others = (each[:1] for each in example)
        return (points, torch.full_like(lengths, self._length), *others)
