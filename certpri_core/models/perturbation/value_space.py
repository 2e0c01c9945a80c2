"""Perturbs inputs in their own values, or in standardised ones for a table."""

import numpy as np
import torch

from certpri_core.models.input_reader import Inputs, Sample
from certpri_core.models.model import Model
from certpri_core.models.perturbation.space import Placement, SingleTensorSpace, at_rows
from certpri_core.models.tensors.batches import Forward
from certpri_core.tasks import Task


class ValueSpace(SingleTensorSpace):
    def __init__(self, model: Model, sample: Sample, task: Task) -> None:
        values = sample.inputs.values
        dtype = model.dtype or (torch.float64 if values.itemsize == 8 else torch.float32)
        super().__init__(model, sample, task, dtype)
        self._units = None
        if sample.standardizer is not None:
            mean, spread = (np.broadcast_to(part, values[:1].shape) for part in sample.standardizer)
            self._units = self._tensor(mean), self._tensor(np.where(spread > 0, spread, 1))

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
        return self._call.batched(lambda points: head(points.clone()))  # it may write in place
