"""Give a text file's columns the dtypes that pandas would, helped by the model's categories."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from certpri_core.datasets.prepared.table_cells import OTHERS, Cells, level_of
from certpri_core.datasets.table_hints import Feature, TableHint
from certpri_core.io.tables.number_formats import is_missing, is_number
from certpri_core.io.tables.table_file import Table

# What pandas.read_csv takes for a blank, in its letter case.
_BLANKS = {"", "NA", "N/A", "n/a", "NaN", "nan", "-NaN", "-nan", "None", "null", "NULL", "<NA>"}
_BLANKS |= {"#N/A", "#NA"}
_EXACT_INTEGERS = 2**53


@dataclass(frozen=True)
class ColumnParser:
    """How one column's cells become a pandas Series."""

    dtype: str  # "float64", "int64", "bool" or "object"
    spellings: dict[str, str | None] = field(default_factory=dict)  # None for a blank
    blank_is_none: bool = False
    is_category: bool = False

    def column(self, numbers: np.ndarray, texts: Sequence[str]) -> pd.Series:
        if self.dtype == "object":
            blank = None if self.blank_is_none else np.nan
            cells = map(level_of, texts)
            values = [self.spellings.get(x, None if x in _BLANKS else x) for x in cells]
            column = pd.Series([blank if x is None else x for x in values], dtype=object)
        elif self.dtype == "int64" and np.abs(numbers).max() >= _EXACT_INTEGERS:
            exact = zip(texts, numbers, strict=True)
            column = pd.Series([int(x if x.lstrip("-").isdecimal() else n) for x, n in exact])
        else:
            column = pd.Series(numbers.astype(self.dtype))
        return column.astype("category") if self.is_category else column


def is_read_as_numbers(table: Table, at: int, feature: Feature) -> bool:
    """Return whether a column is numeric. To a model that knows the category '007', it is not."""
    listed = [category for category in feature.categories if category and category == category]
    lists_texts = any(isinstance(category, str) for category in listed)
    if feature.kind == "text" or (feature.kind == "category" and lists_texts):
        return False
    cells = set(table.sample.columns[at])
    if feature.kind == "number" or listed:
        return table.numeric[at] or all(map(is_missing, cells))
    return all(is_number(cell) or is_missing(cell) for cell in cells)


def text_parser(feature: Feature, hint: TableHint) -> ColumnParser:
    """Cells come trimmed, but a model that was fitted on ' Private' knows only that."""
    listed = [each for each in feature.categories if isinstance(each, str)] or hint.spellings
    spellings: dict[str, str | None] = {category.strip(): category for category in listed}
    spellings |= {category: category for category in listed}
    if feature.kind == "text":
        spellings |= {blank: blank for blank in _BLANKS}
    elif listed:
        spellings.setdefault("?", None)
    special = {cell: value for cell, value in spellings.items() if value != cell or cell in _BLANKS}
    return ColumnParser("object", special, any(category is None for category in feature.categories))


def number_parser(values: np.ndarray, sample: Sequence[str]) -> ColumnParser:
    if np.isnan(values).any():
        return ColumnParser("float64")
    if {cell.lower() for cell in sample} <= {"true", "false"}:
        return ColumnParser("bool")
    is_whole = bool((values == values.round()).all()) and np.abs(values).max() < 2**63
    has_point = any(cell.endswith((".0", ",0")) for cell in sample)
    return ColumnParser("int64" if is_whole and not has_point else "float64")


def unknown_categories(cells: Cells, features: dict[str, Feature]) -> list[str]:
    found = []
    for name, levels, values in zip(cells.names, cells.levels, cells.whole_columns(), strict=True):
        feature = features[name]
        if feature.kind != "category" or not feature.categories:
            continue
        known = {str(category).strip().removesuffix(".0") for category in feature.categories}
        if levels is None:
            known |= {str(int(flag)) for flag in feature.categories if isinstance(flag, bool)}
            levels = [str(value).removesuffix(".0") for value in np.unique(values).tolist()]
        new = [x for x in levels if x.removesuffix(".0") not in known and x != OTHERS]
        found += [f"{name} = {level}" for level in new if not is_missing(level)]
    return found
