"""What a model that takes a DataFrame knows of its columns, and what a table hands to it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

Kind = Literal["number", "category", "text", "unknown", "unused"]


@dataclass(frozen=True)
class Feature:
    """A column that a model was fitted with. It is "unknown" where code of its own reads it."""

    name: str | None = None
    kind: Kind = "unknown"
    categories: tuple[Any, ...] = ()  # as far as the model lists them
    takes_blanks: bool = True
    least_codes: int = 0  # if its numbers are codes from 0, the model has seen this many


@dataclass(frozen=True)
class TableHint:
    features: tuple[Feature, ...] = ()  # empty if not even their number is known
    texts: bool = False  # the model takes a list of texts, not a table
    spellings: tuple[str, ...] = ()  # categories that belong to some column or other
    blank_marks: tuple[float, ...] = ()  # numbers that the model reads as missing
    embedded: int = 0  # a module takes this many columns as codes, in an argument of their own

    @property
    def named(self) -> bool:
        return bool(self.features) and self.features[0].name is not None

    @property
    def used(self) -> tuple[Feature, ...]:
        return tuple(feature for feature in self.features if feature.kind != "unused")

    @property
    def takes_blanks(self) -> bool:
        return not self.features or any(feature.takes_blanks for feature in self.used)

    def features_of(self, width: int) -> tuple[Feature, ...]:
        """Those of a frame's columns: it holds all the features, or only the used ones."""
        fitting = (each for each in (self.features, self.used) if len(each) == width)
        return next(fitting, (Feature(),) * width)


@dataclass(frozen=True)
class Spread:
    """How a column's numbers lie. γ_L measures moves from `center`, in units of `unit`."""

    center: float
    unit: float
    low: float
    high: float
    discrete: bool  # whole numbers, or a few that recur: they may be codes


class Framed(ABC):
    """A dataset that can give its rows as a model's library would get them."""

    @property
    @abstractmethod
    def spreads(self) -> list[Spread | None] | None:
        """One for each column of `frame`: None unless it holds quantities.

        None as a whole if the dataset was prepared for another kind of model.
        """

    @abstractmethod
    def frame(self, indices: np.ndarray) -> "pd.DataFrame":
        """The model's columns in the model's order, with their blanks, categories and texts."""
