"""Encode a table's columns as numbers, by an encoding that is fitted or read from a file."""

import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from certpri_core.datasets.prepared.table_cells import Cells
from certpri_core.errors import InputError, warning
from certpri_core.io.tables.number_formats import MISSING, is_number, parse_number
from certpri_core.io.text_files import read_text
from certpri_core.options.data_options import DataOptions
from certpri_core.tasks.label_formats import commonest_spellings, normalized_name
from certpri_core.utils.phrases import counted, listing, quoted

SCHEMES = {
    "one-hot": "one-hot in sorted order, and all zeros where missing or '?'",
    "one-hot-missing": "one-hot in sorted order, with columns for '?' and for missing",
    "drop-first": "one-hot in sorted order without the first, with a column for '?'",
    "ordinal": "numbered from 0 in sorted order, with missing last",
}
_UNSEEN = -1


@dataclass(frozen=True)
class Column:
    """A number becomes (value − center) / scale. A category becomes one-hot, or its position."""

    name: str
    categories: tuple[str, ...] | None = None  # "" stands for missing
    ordinal: bool = False
    fill: float | None = None  # for a missing number; None refuses them
    center: float = 0.0
    scale: float = 1.0
    keeps_blanks: bool = False  # a model that takes a DataFrame gets NaN in place of `fill`

    @classmethod
    def stored(cls, fields: dict[str, Any]) -> "Column":
        column = cls(**fields)
        if (given := column.categories) is None:
            return column
        return replace(column, categories=tuple("" if c is None else str(c) for c in given))

    @property
    def is_one_hot(self) -> bool:
        return self.categories is not None and not self.ordinal

    @property
    def outputs(self) -> list[str]:
        if self.is_one_hot:
            return [f"{self.name} = {name or 'missing'}" for name in self.categories or ()]
        return [self.name]


def width_of(columns: Iterable[Column]) -> int:
    return sum(len(column.categories or ()) if column.is_one_hot else 1 for column in columns)


def read_encoding(path: Path, options: DataOptions) -> list[Column]:
    text = read_text(path, options.encoding)
    try:
        columns = [Column.stored(fields) for fields in json.loads(text)["columns"]]
        for column in columns:
            numbers = (column.fill or 0, column.center, column.scale)
            if not (isinstance(column.name, str) and all(map(math.isfinite, numbers))):
                raise ValueError(f"{column.name!r} needs a name in quotes and finite numbers")
            if not column.scale:
                raise ValueError(f"{column.name!r} has a scale of 0")
        if not columns:
            raise ValueError("it has no columns")
    except (ValueError, TypeError, KeyError, RecursionError) as error:
        raise InputError(
            f'{path.name} is not a table encoding ({error}). Write {{"columns": [{{"name": "age", '
            '"fill": 38, "center": 38, "scale": 13}, {"name": "sex", "categories": ["F", "M"]}]}.'
        ) from error
    return columns


def merge_spellings(cells: Cells) -> Cells:
    """Merge spellings such as 'Red' and 'red.' into the commonest one."""
    levels = list(cells.levels)
    for at, names in enumerate(levels):
        distinct = set(map(normalized_name, names or ()))
        if names and len(distinct) < len(names) and max(map(len, names)) > 2:
            codes = (rows[:, at].astype(np.int64) for rows in cells.chunks())
            counts = np.asarray(sum(np.bincount(chunk, minlength=len(names)) for chunk in codes))
            levels[at] = commonest_spellings(dict(zip(names, counts.tolist(), strict=True)))
    return replace(cells, levels=levels)


def lay_out(cells: Cells, names: Sequence[str], scheme: str, keep_order: bool) -> list[Column]:
    """Return the columns with their categories, in the order of pandas.get_dummies."""
    levels = dict(zip(cells.names, cells.levels, strict=True))
    found = {name: _categories(levels[name], scheme) for name in names}
    is_ordinal = scheme == "ordinal"
    columns = [Column(name, own, is_ordinal and own is not None) for name, own in found.items()]
    return columns if keep_order else sorted(columns, key=lambda column: column.is_one_hot)


def _categories(levels: list[str] | None, scheme: str) -> tuple[str, ...] | None:
    if levels is None:
        return None
    missing = {x for x in levels if x.lower() in MISSING and (x != "?" or scheme == "one-hot")}
    present = sorted(set(levels) - missing)
    if all(map(is_number, present)):
        by_value = {_value(level): level for level in present}
        present = [by_value[value] for value in sorted(by_value)]
    if missing and scheme in ("one-hot-missing", "ordinal"):
        present.append("")
    return tuple(present[1:] if scheme == "drop-first" else present)


def _value(text: str) -> float:
    value = parse_number(text, "point")
    return (parse_number(text, "comma") or 0.0) if value is None else value


def with_statistics(columns: Sequence[Column], cells: Cells, options: DataOptions) -> list[Column]:
    """Fit each number's fill, center and scale. Filling comes first, as in scikit-learn."""
    fitted = {column.name: column for column in columns}
    for name, levels, values in zip(cells.names, cells.levels, cells.whole_columns(), strict=True):
        if levels is not None or name not in fitted:
            continue
        present, fill = values[~np.isnan(values)], 0.0
        if len(present) and options.missing in ("mean", "median"):
            fill = float(present.mean() if options.missing == "mean" else np.median(present))
        values, center, scale = np.nan_to_num(values, nan=fill), 0.0, 1.0
        if options.scale == "standard":
            center, scale = float(values.mean()), float(values.std())
        elif options.scale == "min-max":
            center, scale = float(values.min()), float(np.ptp(values))
        fitted[name] = replace(
            fitted[name],
            fill=None if options.missing == "refuse" else fill,
            center=center,
            scale=scale if np.ptp(values) else 1.0,
        )
    return list(fitted.values())


class ColumnEncoder:
    def __init__(self, columns: Sequence[Column], cells: Cells) -> None:
        self.columns, self.width, self._cells = columns, width_of(columns), cells
        self.outputs = [name for column in columns for name in column.outputs]
        position = {name: at for at, name in enumerate(cells.names)}
        self._sources = [position[column.name] for column in columns]
        self._places = [
            None if column.categories is None else _places(cells.levels[at], column.categories)
            for column, at in zip(columns, self._sources, strict=True)
        ]

    def __call__(self, rows: np.ndarray, *, blanks: bool = False) -> np.ndarray:
        encoded, start = np.zeros((len(rows), self.width)), 0
        for column, source, places in zip(self.columns, self._sources, self._places, strict=True):
            values = rows[:, source] if places is None else places[rows[:, source].astype(np.int64)]
            if column.is_one_hot:
                known = np.flatnonzero(values != _UNSEEN)
                encoded[known, start + values[known]] = 1
            else:
                fill = np.nan if blanks and column.keeps_blanks else column.fill or 0.0
                filled = np.where(np.isnan(values), fill, values)
                encoded[:, start] = (filled - column.center) / column.scale
            start += width_of([column])
        return encoded

    def standardizer(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each output's mean and standard deviation, which is 1 for a constant one."""
        count, sums, squares = len(self._cells.rows), np.zeros(self.width), np.zeros(self.width)
        first = self(self._cells.rows[np.array([0])])[0]  # shifting by it keeps the precision
        for rows in self._cells.chunks(self.width):
            shifted = self(rows) - first
            sums += shifted.sum(axis=0)
            squares += np.square(shifted).sum(axis=0)
        spread = np.sqrt(np.maximum(squares / count - (sums / count) ** 2, 0))
        return first + sums / count, np.where(spread > 1e-30, spread, 1.0)

    def remarks(self, file: str) -> list[str]:
        """Describe what was filled in or not recognised. Raise if a blank cannot be filled."""
        missing = sum(np.isnan(rows).sum(axis=0) for rows in self._cells.chunks())
        filled, unseen = {}, []
        for column, source, places in zip(self.columns, self._sources, self._places, strict=True):
            if places is not None:
                levels = zip(self._cells.levels[source] or (), places, strict=True)
                unseen += [f"{column.name} = {x}" for x, at in levels if at == _UNSEEN and x]
            elif not column.keeps_blanks and (count := int(np.asarray(missing)[source])):
                if column.fill is None or count == len(self._cells.rows):
                    raise InputError(
                        f"The column {quoted(column.name)} of {file} has "
                        f"{counted(count, 'missing or NaN value')}, and nothing to fill in. Fill "
                        "them, choose --missing, or leave the column out (--ignore-columns)."
                    )
                filled[column.name] = count
        remarks = []
        if filled:
            total = counted(sum(filled.values()), "missing number")
            advice = "If training filled them otherwise, set --missing."
            remarks.append(warning(f"Filled in {total}, in {listing(filled)}. {advice}"))
        if unseen:
            remarks.append(f"With no code of their own, so all zeros or −1: {listing(unseen)}.")
        return remarks


def _places(levels: list[str] | None, categories: Sequence[str]) -> np.ndarray:
    exact = {name: at for at, name in enumerate(categories)}
    loose = {_match_key(name): at for name, at in reversed(exact.items())}
    found = [exact.get(level, loose.get(_match_key(level), _UNSEEN)) for level in levels or ()]
    return np.array(found, dtype=np.int64)


def _match_key(level: str) -> str | float:
    if level != "?" and level.lower() in MISSING:
        return ""
    return _value(level) if is_number(level) else normalized_name(level)
