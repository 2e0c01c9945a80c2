"""A loaded model, before it has met any data."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import torch

from certpri_core.datasets.base import InputHint
from certpri_core.options.model import ModelOptions


@dataclass
class Model:
    call: Callable[..., Any]  # takes tensors; a Module of our own unless the model is sealed
    description: str  # the format, for people
    hint: InputHint = field(default_factory=InputHint)
    notes: list[str] = field(default_factory=list)
    fixed_batch: int | None = None  # the only batch size that the file accepts
    exact_shape: bool = False  # the file states `hint.shape`, which is otherwise a guess
    dtype: torch.dtype | None = torch.float32  # of its float inputs; None follows the data
    token_dtype: torch.dtype = torch.int64
    further_arguments: tuple[str, ...] = ()  # the names of those it needs after the first
    task: str | None = None  # where the model itself says what it predicts
    output_kind: str | None = None  # likewise, what it returns
    class_names: list[str] | None = None  # likewise, the class of each output
    columns: list[str] | None = None  # likewise, the name of each input value
    preprocess: Callable[[Any], Any] | None = None
    reference: "Model | None" = None  # the original that a converted model must agree with

    # `load_model` fills in the rest.
    name: str = "The model"
    source: Path | Any = None
    options: ModelOptions = field(default_factory=ModelOptions)
    device: torch.device = field(default_factory=lambda: torch.device("cpu"))

    @property
    def sealed(self) -> bool:
        """Whether the model runs outside PyTorch, where only its outputs can be seen."""
        return not isinstance(self.call, torch.nn.Module)
