"""What scoring, ranking and plotting see of a model."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import torch

from certpri_core.datasets.base import Dataset
from certpri_core.tasks import Task


@dataclass(frozen=True)
class Inputs:
    """Some of a dataset's inputs, in memory. Picklable, and free of ground truth."""

    indices: np.ndarray
    ids: list[str]
    values: np.ndarray

    def __len__(self) -> int:
        return len(self.indices)

    def __getitem__(self, rows: slice) -> "Inputs":
        return Inputs(self.indices[rows], self.ids[rows], self.values[rows])


@dataclass(frozen=True)
class Resolution:
    """How finely a black box can be measured."""

    step: float = 1e-3  # a typical value's move in a finite difference, as a share of the largest
    floor: float = 0.0  # stands in for a reported probability of 0
    coarse: bool = False  # the outputs are rounded, or constant in pieces


class Batch(ABC):
    """A few inputs on the model's device, placed in the space where they can move.

    That space is the input itself, a table row in standardised units, a text's embeddings or a
    node's own features.
    """

    origin: torch.Tensor  # N × ..., floating point

    @abstractmethod
    def outputs(self, points: torch.Tensor, rows: torch.Tensor | None = None) -> torch.Tensor:
        """The model at `points`, where point i is a moved copy of input `rows[i]` (default: i).

        Returns points × outputs: logits of two or more classes whatever the model ends in, or
        regression values. Differentiable in `points` unless the subject is a black box.
        """

    @abstractmethod
    def hidden(self, points: torch.Tensor | None = None) -> dict[str, torch.Tensor]:
        """Hidden layers by name, first to last, each N × a bounded width. Default: at `origin`.

        The last is what the output layer reads. Empty for a black box.
        """


class Recipe(Protocol):
    """A picklable description from which another process or device rebuilds a subject."""

    def open(self, device: str) -> "Subject":
        """A subject that scores `Inputs` as the original does. It has no dataset to `read`."""


class Subject(ABC):
    """A model under test, bound to a dataset and checked on its first inputs."""

    dataset: Dataset
    task: Task  # with its number of outputs filled in
    n_outputs: int  # classes (at least 2) or regression outputs
    output_kind: str  # one of `task.output_kinds`
    black_box: bool
    resolution: Resolution
    class_names: Sequence[str] | None  # where the model itself names its outputs
    device: torch.device
    batch_size: int  # points a pass that suit the model and the device
    description: str  # the model's format, for people
    notes: Sequence[str]  # what was detected, converted or given up on, in plain sentences

    @property
    def thread_safe(self) -> bool:
        """Whether several threads may run batches at once."""
        return False

    @abstractmethod
    def read(self, indices: np.ndarray) -> Inputs:
        """Read and preprocess inputs. Safe beside a running model, on another thread."""

    @abstractmethod
    def batch(self, inputs: Inputs) -> Batch: ...

    @abstractmethod
    def on(self, dataset: Dataset) -> "Subject":
        """The same model on other inputs of the same form, such as the training set."""

    @abstractmethod
    def mutable_weights(self) -> AbstractContextManager[list[torch.Tensor]]:
        """Weight tensors to edit in place. Batches follow the edits, and leaving undoes them.

        Empty for a black box.
        """

    @abstractmethod
    def recipe(self) -> Recipe: ...
