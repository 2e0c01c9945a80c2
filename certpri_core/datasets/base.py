"""What every data form provides."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Preview = dict[str, Any]
"""What a person sees of one input, ready for JSON. It never holds the id or the ground truth.

`view` selects the drawing:

- image: `src` (a data URI), `width`, `height`
- table: `fields`, a list of [column, original text]
- text: `text`
- speech: `src` (a data URI that browsers play), `seconds`, `envelope` ([low, high] pairs)
- signal: `series`, a list of {`name`, `values`}
- graph: `features` ([name, value], strongest first), `degree`, and `neighbours`, a list of
  {`features`} for some of them
"""

Names = Sequence[str] | None  # of the classes, where they have any


@dataclass(frozen=True)
class InputHint:
    """What a model file says about its input. It fills the settings that the user left unset."""

    shape: tuple[int | None, ...] | None = None  # of one input; None for a free axis
    tokens: bool = False  # the model takes integer ids
    preset: str | None = None  # the image preset that its architecture usually goes with
    preprocesses: bool = False  # the user's code turns `Dataset.original` into the model's input


@dataclass(frozen=True)
class Unreadable:
    """A file that was left out."""

    name: str
    reason: str


@dataclass(frozen=True)
class Graph:
    features: "csr_array"  # nodes × features, float32
    edges: np.ndarray  # 2 × edges, int64


class Dataset(ABC):
    """Inputs in a fixed order, read from disk on demand. Safe to read from several threads."""

    form: str
    name: str  # the user's file name, for messages
    notes: Sequence[str] = ()  # how the files were understood, in plain sentences
    unreadable: Sequence[Unreadable] = ()
    class_names: Sequence[str] | None = None  # where the data itself names its classes
    standardizer: tuple[np.ndarray, np.ndarray] | None = None
    """Mean and spread of each column of `read`, where sampling needs standardised units."""
    graph: Graph | None = None

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def ids(self, indices: np.ndarray) -> list[str]:
        """The inputs' ids, unique in the dataset."""

    @abstractmethod
    def index_of(self, input_id: str) -> int | None:
        """The position of an id, or None if there is no such input."""

    @abstractmethod
    def read(self, indices: np.ndarray) -> np.ndarray:
        """Stacked inputs for the model: finite floats, or int64 for token ids."""

    @abstractmethod
    def original(self, index: int) -> Any:
        """One input before any preprocessing, for a user's own `preprocess`."""

    @abstractmethod
    def preview(self, index: int, *, small: bool = False) -> Preview:
        """The original input. `small` is for lists and grids."""

    @abstractmethod
    def model_preview(self, index: int) -> Preview:
        """The input as the model receives it: resized, encoded or cut."""

    @abstractmethod
    def write_training_set(
        self, indices: np.ndarray, labels: np.ndarray, class_names: Sequence[str] | None, stem: Path
    ) -> Path:
        """Write these inputs with their labels in a form that loads again.

        `labels` holds class indices (N) or values (N × outputs). Returns `stem` with the ending
        that suits the form.
        """
