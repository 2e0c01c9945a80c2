"""Tables: the rows of a CSV, TSV, XLSX or Parquet file, or of an array of numbers."""

import csv
import json
import math
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from certpri_core.datasets.base import Names, Preview
from certpri_core.datasets.files.arrays import DiskRows
from certpri_core.datasets.labels.spelling import label_texts
from certpri_core.datasets.prepared.cells import Cells
from certpri_core.datasets.prepared.dataset import Dataset, Manifest, Request, Settings
from certpri_core.datasets.prepared.packs import Pack
from certpri_core.datasets.preprocessing.columns import Column, Encoder
from certpri_core.datasets.sources.array_dataset import ArrayDataset, ArrayFacts
from certpri_core.datasets.sources.table_preparation import CELLS, ROWS, prepare_rows
from certpri_core.datasets.tables.formulas import guard, unguard
from certpri_core.datasets.tables.numbers import parse
from certpri_core.datasets.wording import counted

_FIELDS, _SMALL_FIELDS = 500, 6
_CELL_CHARACTERS = 2_000


class TableRows(Dataset):
    saved_as = ".csv"

    def __init__(self, manifest: Manifest, folder: Path) -> None:
        super().__init__(manifest, folder)
        names, levels = self.details["scanned"], self.details["levels"]
        rows = DiskRows(folder / CELLS, (len(self), len(names)), np.dtype("<f8"))
        self._cells, self._written = Cells(names, levels, rows), Pack(folder / ROWS)
        mean, spread = np.array(self.details["standardizer"])
        self.standardizer = mean, spread

    @classmethod
    def prepare(cls, request: Request) -> None:
        prepare_rows(request)

    @cached_property
    def _encoder(self) -> Encoder:
        return Encoder([Column.stored(fields) for fields in self.details["encoding"]], self._cells)

    def read(self, indices: np.ndarray) -> np.ndarray:
        rows = self._cells.rows[np.asarray(indices, dtype=np.int64)]
        return self._encoder(rows).astype(np.float32)

    def _texts(self, index: int) -> dict[str, str]:
        """The input columns as they were written."""
        cells = dict(zip(self.details["written"], json.loads(self._written[index]), strict=True))
        return {name: unguard(cells[name]) for name in self.details["shown"]}

    def original(self, index: int) -> dict[str, Any]:
        """Each input column's number or text. A missing number is None."""
        values: dict[str, Any] = self._texts(index)
        row = self._cells.rows[np.array([index])][0].tolist()
        for name, levels, value in zip(self._cells.names, self._cells.levels, row, strict=True):
            if levels is None and name in values:
                values[name] = None if math.isnan(value) else value
        return values

    def preview(self, index: int, *, small: bool = False) -> Preview:
        return _preview(list(self._texts(index).items()), small=small)

    def model_preview(self, index: int) -> Preview:
        names = [name for column in self._encoder.columns for name in column.outputs]
        values = map(_number_text, self.read(np.array([index]))[0])
        return _preview(list(zip(names, values, strict=True)), small=False)

    def _save(self, path: Path, indices: np.ndarray, labels: np.ndarray, classes: Names) -> None:
        shown = self.details["shown"]
        texts, truth = label_texts(labels, classes), self.details["truth"]
        outputs = math.prod(np.shape(labels)[1:])
        if len(truth) != outputs or not self.details["named"]:
            truth = [_unused("label", shown)]
        with path.open("w", encoding="utf-8-sig", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(map(guard, [_unused("id", shown), *shown, *truth]))
            for index, name, label in zip(indices, self.ids(indices), texts, strict=True):
                cells = [name, *self.original(int(index)).values()]
                cells += label.split("|") if len(truth) > 1 else [label]
                writer.writerow(map(_exported, cells))


class TableArray(ArrayDataset):
    @classmethod
    def settle(cls, facts: ArrayFacts, settings: Settings) -> dict[str, Any]:
        numbers = counted(math.prod(facts.shape), "number")
        settings.note(f"Each input is a row of {numbers}, kept in their own units.")
        return {}

    def preview(self, index: int, *, small: bool = False) -> Preview:
        row = self.row(index).ravel()
        names = self.names_for(len(row), "feature")
        return _preview(
            list(zip(names, map(_number_text, row[:_FIELDS]), strict=False)),
            small=small,
            total=len(row),
        )


def _preview(fields: Sequence[tuple[str, str]], *, small: bool, total: int = 0) -> Preview:
    most, total = _SMALL_FIELDS if small else _FIELDS, total or len(fields)
    shown = [[name, text[:_CELL_CHARACTERS]] for name, text in fields[:most]]
    if total > most:
        shown.append(["…", f"and {counted(total - most, 'more column')}"])
    return {"view": "table", "fields": shown}


def _number_text(value: np.generic) -> str:
    return str(value).removesuffix(".0")


def _unused(name: str, taken: Sequence[str]) -> str:
    return name if name not in taken else {"id": "input_id", "label": "true_label"}[name]


def _exported(value: str | float | None) -> str:
    """A negative number is no formula, and other programs must still read it as a number."""
    if isinstance(value, str):
        is_number = parse(value, "point") is not None
        return value if is_number else guard(value)
    return "" if value is None else repr(value).removesuffix(".0")


READERS = {"rows": TableRows, "array": TableArray}
