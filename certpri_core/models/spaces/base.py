"""What the spaces have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch

from certpri_core.datasets.base import Graph
from certpri_core.models.base import Inputs
from certpri_core.models.batching import Forward
from certpri_core.models.devices import to_device


@dataclass(frozen=True)
class Sample:
    """All that binding needs of a dataset. Picklable, so that a worker binds in the same way."""

    name: str
    form: str
    inputs: Inputs  # the first few
    standardizer: tuple[np.ndarray, np.ndarray] | None
    graph: Graph | None
    pad_id: int


@dataclass(frozen=True)
class Placement:
    origin: torch.Tensor
    arguments: Callable[[torch.Tensor, torch.Tensor | None], tuple[torch.Tensor, ...]]
    """From points and their rows to the arguments of `Space.around`'s function, points first."""


class Space(ABC):
    head: Forward  # the model, on what it takes
    example: tuple[torch.Tensor, ...]  # a batch that `head` accepts
    notes: list[str]
    group: int | None = None  # the batch size that `head` insists on
    batch_size: int | None = None  # points a pass, where the space knows best

    @abstractmethod
    def place(self, inputs: Inputs) -> Placement: ...

    @abstractmethod
    def around(self, head: Forward, *, any_batch: bool = False) -> Forward:
        """Make `head` a function of any number of points. `any_batch` says that it takes any."""


def as_tensor(values: np.ndarray, dtype: torch.dtype, device: torch.device) -> torch.Tensor:
    # Always a copy: the values may be a read-only map, or the caller's own array.
    return to_device(torch.from_numpy(np.array(values, order="C")).to(dtype), device)


def at_rows(tensor: torch.Tensor, rows: torch.Tensor | None) -> torch.Tensor:
    return tensor if rows is None else tensor[rows]
