"""Read tabular inputs from a CSV, TSV, XLSX or Parquet file, or from an array of numbers."""

import csv
import json
import math
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from certpri_core.datasets.prepared.byte_packs import Pack
from certpri_core.datasets.prepared.dataset import Dataset, FormSettings, Manifest, Request
from certpri_core.datasets.prepared.table_cells import Cells
from certpri_core.datasets.prepared.typed_columns import TypedRows
from certpri_core.datasets.preprocessing.column_encoder import Column, ColumnEncoder
from certpri_core.datasets.preprocessing.column_statistics import spread_of
from certpri_core.datasets.preprocessing.pandas_dtypes import ColumnParser
from certpri_core.datasets.shared_types import ClassNames, Preview
from certpri_core.datasets.sources.array_dataset import ArrayDataset, ArrayFacts
from certpri_core.datasets.sources.table_preparation import CELLS, ROWS, WHOLE, prepare_rows
from certpri_core.datasets.table_hints import ColumnSpread, DataFrameSource
from certpri_core.io.array_files import DiskRows
from certpri_core.io.tables.formula_guard import escape_formula, unescape_formula
from certpri_core.io.tables.number_formats import parse_number
from certpri_core.tasks.label_formats import label_cells
from certpri_core.utils.phrases import counted

_FIELDS, _SMALL_FIELDS = 500, 6
_CELL_CHARACTERS = 2_000
_MEASURED_VALUES = 2**21  # of an array, to tell its codes from its quantities


class TableRows(Dataset, DataFrameSource):
    saved_as = ".csv"

    def __init__(self, manifest: Manifest, folder: Path) -> None:
        super().__init__(manifest, folder)
        names, levels = self.details["scanned"], self.details["levels"]
        rows = DiskRows(folder / CELLS, (len(self), len(names)), np.dtype("<f8"))
        self.cells, self._written = Cells(names, levels, rows), Pack(folder / ROWS, len(self))
        rows.check()
        mean, spread = np.array(self.details["standardizer"])
        self.standardizer = mean, spread

    @classmethod
    def prepare(cls, request: Request) -> None:
        prepare_rows(request)

    def check_files(self) -> None:
        if "as_they_are" in self.details:
            _ = self._typed

    @cached_property
    def _encoder(self) -> ColumnEncoder:
        return ColumnEncoder(list(map(Column.stored, self.details["encoding"])), self.cells)

    def read(self, indices: np.ndarray) -> np.ndarray:
        rows = self.cells.rows[np.asarray(indices, dtype=np.int64)]
        return self._encoder(rows).astype(np.float32)

    @cached_property
    def spreads(self) -> list[ColumnSpread | None] | None:
        stored = self.details.get("spreads")
        return stored and [fields and ColumnSpread(**fields) for fields in stored]

    def frame(self, indices: np.ndarray) -> pd.DataFrame:
        indices, columns = np.asarray(indices, dtype=np.int64), self._encoder.columns
        if "as_they_are" not in self.details:
            encoded = self._encoder(self.cells.rows[indices], blanks=True)
            return pd.DataFrame(encoded, columns=self._encoder.outputs)
        found = self._typed.columns(indices) if self._typed else self._as_written(indices)
        for at, column in enumerate(columns):
            if column.categories is None and not column.keeps_blanks and found[at].hasnans:
                found[at] = found[at].astype(float).fillna(column.fill)
        return pd.DataFrame(dict(zip(self.details["shown"], found, strict=True)))

    @cached_property
    def _typed(self) -> TypedRows | None:
        stored = self.details["as_they_are"].get("typed")
        assert self._folder is not None
        return stored and TypedRows(self._folder, stored)

    def _as_written(self, indices: np.ndarray) -> list[pd.Series]:
        texts = zip(*map(json.loads, self._written.items(indices)), strict=True)
        parsers = [ColumnParser(**how) for how in self.details["as_they_are"]["written"]]
        columns = zip(parsers, self.cells.rows[indices].T, texts, strict=True)
        return [parser.column(numbers, written) for parser, numbers, written in columns]

    def _texts(self, index: int) -> dict[str, str]:
        """Return the input columns as they were written."""
        cells = dict(zip(self.details["written"], json.loads(self._written[index]), strict=True))
        return {name: unescape_formula(cells[name]) for name in self.details["shown"]}

    def original(self, index: int) -> dict[str, Any]:
        """Return each input column's number or text. A missing number is None."""
        values: dict[str, Any] = self._texts(index)
        row = self.cells.rows[np.array([index])][0].tolist()
        for name, levels, value in zip(self.cells.names, self.cells.levels, row, strict=True):
            if levels is None and name in values:
                values[name] = None if math.isnan(value) else value
        return values

    def contents(self, indices: np.ndarray) -> dict[str, list[Any]]:
        """One model may take a column as numbers, and another as categories."""
        written = zip(*map(json.loads, self._written.items(indices)), strict=True)
        texts = dict(zip(self.details["written"], written, strict=True))
        scanned = zip(self.cells.names, self.cells.levels, self.cells.rows[indices].T, strict=True)
        numbers = {name: values for name, levels, values in scanned if levels is None}
        return {
            name: _rounded(numbers[name]) if name in numbers else list(map(_meaning, texts[name]))
            for name in self.details["shown"]
        }

    def whole_table(self) -> Path | None:
        """Return the copy of the user's file, which is kept if the model reads only some of it."""
        name, size = self.details.get("whole_table", ("", None))
        path = Path(self._folder or "", WHOLE, name)
        return path if path.is_file() and path.stat().st_size == size else None

    def preview(self, index: int, *, small: bool = False) -> Preview:
        return _preview(list(self._texts(index).items()), small=small)

    def model_preview(self, index: int) -> Preview:
        row = np.array([index])
        if self.spreads:
            cells = [column.iloc[0] for _, column in self.frame(row).items()]
            values = ["" if pd.isna(cell) is True else _number_text(cell) for cell in cells]
        else:
            values = list(map(_number_text, self.read(row)[0]))
        return _preview(list(zip(self._encoder.outputs, values, strict=True)), small=False)

    def _save(self, path: Path, indices: np.ndarray, labels: np.ndarray, names: ClassNames) -> None:
        shown = self.details["shown"]
        named = self.details["truth"] if self.details["named"] else []
        truth, rows = label_cells(labels, names, named)
        truth = truth or ["true_label" if "label" in shown else "label"]
        with path.open("w", encoding="utf-8-sig", newline="") as file:
            writer = csv.writer(file)
            header = ["input_id" if "id" in shown else "id", *shown, *truth]
            writer.writerow(map(escape_formula, header))
            for index, name, label in zip(indices, self.ids(indices), rows, strict=True):
                cells = [name, *self.original(int(index)).values(), *label]
                writer.writerow(map(_exported, cells))


class TableArray(ArrayDataset, DataFrameSource):
    @classmethod
    def settle(cls, facts: ArrayFacts, settings: FormSettings) -> dict[str, Any]:
        numbers = counted(math.prod(facts.shape), "number")
        settings.note(f"Each input is a row of {numbers}, kept in their own units.")
        return {}

    @cached_property
    def spreads(self) -> list[ColumnSpread | None] | None:
        if len(self.rows.shape) != 2:
            return None
        count = min(len(self), max(100, _MEASURED_VALUES // self.rows.shape[1]))
        values = self.raw(np.linspace(0, len(self) - 1, count).astype(np.int64))
        return [spread_of(column) for column in values.T]

    def frame(self, indices: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(self.raw(indices))

    def preview(self, index: int, *, small: bool = False) -> Preview:
        row = self.row(index).ravel()
        names = self.names_for(len(row), "feature")
        fields = list(zip(names, map(_number_text, row[:_FIELDS]), strict=False))
        return _preview(fields, small=small, total=len(row))


def _preview(fields: Sequence[tuple[str, str]], *, small: bool, total: int = 0) -> Preview:
    most, total = _SMALL_FIELDS if small else _FIELDS, total or len(fields)
    shown = [[name, text[:_CELL_CHARACTERS]] for name, text in fields[:most]]
    if total > most:
        shown.append(["…", f"and {counted(total - most, 'more column')}"])
    return {"view": "table", "fields": shown}


def _rounded(numbers: np.ndarray) -> list[Any]:
    """Drop the last digits, which a round trip through text can change. A gap becomes ""."""
    fractions, exponents = np.frexp(numbers)
    rounded = np.where(numbers % 1 == 0, numbers, np.ldexp(fractions.round(10), exponents))
    return np.where(np.isnan(numbers), "", rounded.astype(object)).tolist()


def _meaning(cell: str) -> Any:
    number = parse_number(text := unescape_formula(cell), "point")
    return text if number is None or not math.isfinite(number) else _rounded(np.array([number]))[0]


def _number_text(value: Any) -> str:
    return value if isinstance(value, str) else str(value).removesuffix(".0")


def _exported(value: str | float | None) -> str:
    """A negative number is no formula, and other programs must still read it as a number."""
    if isinstance(value, str):
        is_number = parse_number(value, "point") is not None
        return value if is_number else escape_formula(value)
    return "" if value is None else repr(value).removesuffix(".0")


READERS = {"rows": TableRows, "array": TableArray}
