"""A model's first run on a few inputs, from which the rest of inspection learns."""

from collections.abc import Callable
from dataclasses import dataclass, field

import torch

from certpri_core.models.model import Model
from certpri_core.models.tensors.batches import Forward, in_pieces


@dataclass(kw_only=True, eq=False)
class DryRun:
    """The outputs on a few inputs, and a way to run the model near them. See `Space.dry_run`."""

    model: Model
    head: Forward  # the model, on the tensors that it takes
    head_example: tuple[torch.Tensor, ...]  # a batch that `head` accepts
    around: Callable[[Forward], Forward]  # makes a head a function of `arguments(points)`
    origin: torch.Tensor  # the inputs as points
    arguments: Callable[[torch.Tensor], tuple[torch.Tensor, ...]]
    moves: bool  # False where no part of an input can be perturbed
    batch_size: int  # the longest batch that the model is known to take
    example: tuple[torch.Tensor, ...] = field(init=False)  # the arguments at the origin
    outputs: torch.Tensor = field(init=False)  # as the model returns them

    def __post_init__(self) -> None:
        self.example = self.arguments(self.origin)
        self.outputs = self.run(*self.example)

    def run(self, *arguments: torch.Tensor) -> torch.Tensor:
        return in_pieces(self.around(self.head), arguments, self.batch_size)
