"""Defines Model, which every adapter returns: a loaded model that has not yet seen any data."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from certpri_core.datasets.prepared.dataset import Dataset
from certpri_core.datasets.shared_types import InputHint
from certpri_core.options.model_options import RUN_BY, ModelOptions

Arrays = np.ndarray | dict[str, np.ndarray]  # several by name, each with a row an input


@dataclass(kw_only=True)
class Reader(ABC):
    """A library's own preprocessing."""

    forced: bool = False  # it applies even where the user set other steps for the dataset

    @abstractmethod
    def read(self, dataset: Dataset, indices: np.ndarray) -> Arrays | None:
        """Return the model's arrays, or None if it is to get what the dataset itself reads."""

    def remarks(self, dataset: Dataset) -> list[str]:
        return []


@dataclass(frozen=True)
class OwnCall:
    """The library's own way to run a model. Where an adapter differs from it, it is right."""

    name: str  # for people, such as "Trainer.predict"
    call: Callable[..., Any]  # as `Model.call`
    covers: Callable[["Model", Dataset], bool] = lambda model, dataset: True  # it takes such inputs
    notes: list[str] | None = None  # in place of the model's


@dataclass
class Model:
    call: Callable[..., Any]  # takes tensors; a private Module, or any other callable
    description: str  # the format, for people
    hint: InputHint = field(default_factory=InputHint)
    notes: list[str] = field(default_factory=list)
    fixed_batch: int | None = None  # the only batch size that the file accepts
    exact_shape: bool = False  # the file states `hint.shape`, which is otherwise a guess
    dtype: torch.dtype | None = torch.float32  # of its float inputs; None follows the data
    token_dtype: torch.dtype = torch.int64
    pad_id: int = 0  # of the texts that it is given
    further_arguments: tuple[str, ...] = ()  # the names of those it needs after the first
    takes_keywords: bool = False  # it is called as model(**batch)
    task: str | None = None  # where the model itself says what it predicts
    output_kind: str | None = None  # likewise, what it returns
    class_names: list[str] | None = None  # likewise, the class of each output
    columns: list[str] | None = None  # likewise, the name of each input value
    own_rule: bool = False  # its scores may have been moved to agree with its own answers
    preprocess: Callable[[Any], Any] | None = None  # the user's own, which overrules `reader`
    reader: Reader | None = None
    processor: Any = None  # the tokenizer or the like that came with it in a pipeline
    pipeline: Any = None  # that pipeline
    own_call: OwnCall | None = None

    # `load_model` fills in the rest.
    name: str = "The model"
    source: Path | Any = None
    encodes: str | None = None  # the form of the inputs, if it is loaded as an encoder
    options: ModelOptions = field(default_factory=ModelOptions)
    device: torch.device = field(default_factory=lambda: torch.device("cpu"))

    @property
    def opaque(self) -> bool:
        """Whether the model runs outside PyTorch, where only its outputs can be seen."""
        return not isinstance(self.call, torch.nn.Module)

    def by_library(self) -> "Model":
        """Return the same model, run by its library's own call."""
        own = self.own_call
        assert own is not None
        return replace(
            self,
            call=own.call,
            own_call=None,
            description=f"{self.description}{RUN_BY}{own.name}",
            notes=self.notes if own.notes is None else own.notes,
            options=replace(self.options, predict_with="library"),
            device=self.device if isinstance(own.call, torch.nn.Module) else torch.device("cpu"),
        )
