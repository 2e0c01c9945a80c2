"""A model's first run on a dataset."""

import torch

from certpri_core.models.calling.fitting import TRIAL_SIZE
from certpri_core.models.model import Model
from certpri_core.models.reading import Sample
from certpri_core.models.spaces.base import Space
from certpri_core.models.tensors.batching import in_pieces


class Trial:
    @torch.no_grad()
    def __init__(self, model: Model, space: Space, sample: Sample) -> None:
        self.model, self.space = model, space
        self.placed = space.place(sample.inputs)
        self.example = self.placed.arguments(self.placed.origin, None)
        self.outputs = self.run(*self.example)  # as the model returns them

    def run(self, *arguments: torch.Tensor) -> torch.Tensor:
        """In batches no longer than those that the model is known to take."""
        size = self.space.group or self.space.batch_size or TRIAL_SIZE
        return in_pieces(self.space.around(self.space.head), arguments, size)
