"""Defines Space, which maps inputs to points that can be moved, and points to model calls."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch

from certpri_core.models.devices import to_device
from certpri_core.models.input_reader import Inputs, Sample
from certpri_core.models.inspection.call_convention import PROBE_SIZE, find_convention
from certpri_core.models.inspection.dry_run import DryRun
from certpri_core.models.model import Model
from certpri_core.models.tensors.batches import Forward
from certpri_core.tasks import Task


@dataclass(frozen=True)
class Placement:
    origin: torch.Tensor
    arguments: Callable[[torch.Tensor, torch.Tensor | None], tuple[torch.Tensor, ...]]
    """Maps points, and the input that each belongs to, to the arguments for `Space.around`."""


class Space(ABC):
    head: Forward  # the whole model, on the tensors that it takes
    example: tuple[torch.Tensor, ...]  # a batch that `head` accepts
    notes: list[str]
    group: int | None = None  # the batch size that `head` insists on
    moves = True  # False where no part of an input can
    batch_size: int | None = None  # points a call, where the space knows best

    @abstractmethod
    def place(self, inputs: Inputs) -> Placement: ...

    @abstractmethod
    def around(self, head: Forward, *, any_batch: bool = False) -> Forward:
        """Make `head` a function of any number of points. `any_batch` says that it takes any."""

    def costliest(self, example: tuple[torch.Tensor, ...]) -> tuple[torch.Tensor, ...]:
        """Return the arguments that take the most memory, where inputs differ in that."""
        return example

    @torch.no_grad()
    def dry_run(self, model: Model, inputs: Inputs) -> DryRun:
        """Run the model on a few inputs, for inspection."""
        placed = self.place(inputs)
        return DryRun(
            model=model,
            head=self.head,
            head_example=self.example,
            around=self.around,
            origin=placed.origin,
            arguments=lambda points: placed.arguments(points, None),
            moves=self.moves,
            batch_size=self.group or self.batch_size or PROBE_SIZE,
        )


class SingleTensorSpace(Space):
    """The model takes one tensor, in the layout and the batches that it was found to accept."""

    def __init__(self, model: Model, sample: Sample, task: Task, dtype: torch.dtype) -> None:
        self._dtype, self._device = dtype, model.device
        values = as_tensor(sample.inputs.values, dtype, model.device)
        self._call = found = find_convention(model, values, sample, task)
        self.head, self.example, self.group = found.head, (found.example,), found.group
        self.notes = list(found.notes)

    def _tensor(self, values: np.ndarray) -> torch.Tensor:
        return self._call.layout.apply(as_tensor(values, self._dtype, self._device))


def as_tensor(values: np.ndarray, dtype: torch.dtype, device: torch.device) -> torch.Tensor:
    # Always a copy: the values may be a read-only map, or the caller's own array.
    return to_device(torch.from_numpy(np.array(values, order="C")).to(dtype), device)


def at_rows(tensor: torch.Tensor, rows: torch.Tensor | None) -> torch.Tensor:
    return tensor if rows is None else tensor[to_device(rows, tensor.device)]
