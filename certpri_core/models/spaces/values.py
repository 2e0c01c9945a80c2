"""Inputs that move in their own values, or in standardised ones for a table."""

import numpy as np
import torch

from certpri_core.models.base import Inputs
from certpri_core.models.batching import Forward
from certpri_core.models.fitting import fit_call
from certpri_core.models.model import Model
from certpri_core.models.spaces.base import Placement, Sample, Space, as_tensor, at_rows


class ValueSpace(Space):
    def __init__(self, model: Model, sample: Sample, task: str) -> None:
        values = sample.inputs.values
        self._device = model.device
        self._dtype = model.dtype or (torch.float64 if values.itemsize == 8 else torch.float32)
        self._fit = fit_call(model, as_tensor(values, self._dtype, self._device), sample, task)
        self.head, self.example, self.group = self._fit.head, (self._fit.example,), self._fit.group
        self.notes = list(self._fit.notes)
        self._units = None
        if sample.standardizer is not None:
            mean, spread = (np.broadcast_to(part, values[:1].shape) for part in sample.standardizer)
            self._units = self._tensor(mean), self._tensor(np.where(spread > 0, spread, 1))

    def _tensor(self, values: np.ndarray) -> torch.Tensor:
        return self._fit.layout.apply(as_tensor(values, self._dtype, self._device))

    def place(self, inputs: Inputs) -> Placement:
        values = self._tensor(inputs.values)
        if self._units is None:
            return Placement(values, lambda points, rows: (points,))
        mean, spread = self._units
        origin = (values - mean) / spread

        def in_own_units(points: torch.Tensor, rows: torch.Tensor | None) -> tuple[torch.Tensor]:
            # As a move from the row, which thus reaches the model without rounding.
            return (torch.addcmul(at_rows(values, rows), points - at_rows(origin, rows), spread),)

        return Placement(origin, in_own_units)

    def around(self, head: Forward, *, any_batch: bool = False) -> Forward:
        if any_batch:
            return head
        return self._fit.batched(lambda points: head(points.clone()))  # it may write in place
