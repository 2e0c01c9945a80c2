"""Types that describe a table's columns, for models that take a DataFrame."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

FeatureKind = Literal["number", "category", "text", "unknown", "unused"]


@dataclass(frozen=True)
class Feature:
    """A column that a model was fitted with. Its kind is "unknown" if custom code reads it."""

    name: str | None = None
    kind: FeatureKind = "unknown"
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
        """Return the features of a frame of this width: all of them, or only the used ones."""
        fitting = (each for each in (self.features, self.used) if len(each) == width)
        return next(fitting, (Feature(),) * width)


@dataclass(frozen=True)
class ColumnSpread:
    """The statistics of a numeric column. γ_L measures moves from `center`, in units of `unit`."""

    center: float
    unit: float
    low: float
    high: float
    discrete: bool  # whole numbers, or a few that recur: they may be codes


class DataFrameSource(ABC):
    """A dataset that can give its rows as a DataFrame."""

    @property
    @abstractmethod
    def spreads(self) -> list[ColumnSpread | None] | None:
        """The statistics of each column of `frame`, or None for one that holds no quantities.

        The whole list is None if the dataset was prepared for another kind of model.
        """

    @abstractmethod
    def frame(self, indices: np.ndarray) -> "pd.DataFrame":
        """Return the model's columns in its order, with their blanks, categories and texts."""
