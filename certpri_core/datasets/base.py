"""The plain values that all data forms pass around."""

from collections.abc import Sequence
from dataclasses import dataclass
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
