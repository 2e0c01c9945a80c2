"""A user's table of ids and any columns, as traits. The model never sees it."""

import math
import re
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
from filelock import FileLock

from certpri_core.analysis.slices.attributes.attribute_table import (
    Column,
    Source,
    save_metadata,
    stored_metadata,
)
from certpri_core.analysis.slices.attributes.bins import FEW_VALUES, category_column, number_column
from certpri_core.analysis.slices.rules import DATE
from certpri_core.annotations.id_matcher import IdMatcher
from certpri_core.annotations.labels.label_tables import id_column_of
from certpri_core.datasets.prepared.dataset import Dataset
from certpri_core.errors import InputError, warning
from certpri_core.io import limits
from certpri_core.io.tables.formula_guard import unguard
from certpri_core.io.tables.number_formats import MISSING, is_missing, is_number
from certpri_core.io.tables.table_file import Table
from certpri_core.options.data_options import DataOptions
from certpri_core.store.run_files import RunFiles
from certpri_core.utils.phrases import counted, listing, quoted

MOST_COLUMNS = 100
_DAY = re.compile(r"(\d{4}-\d\d-\d\d)(?:[T ].*)?")
_WORDS_FOR_NUMBERS = {"true", "false"}


def store_metadata(
    files: RunFiles, dataset: Dataset, path: Path, options: DataOptions
) -> list[str]:
    """Add a file's columns, each in place of an earlier one of its name. Returns notes."""
    notes: list[str] = []
    columns = _read(Path(path), dataset, options, notes)
    names = {trait.name for trait, _ in columns}
    with FileLock(files.folder / "metadata.lock"):
        columns = [old for old in stored_metadata(files) if old[0].name not in names] + columns
        limits.check_count("The metadata", len(columns), MOST_COLUMNS, "columns", "Drop some.")
        save_metadata(files, columns)
    return notes


def _read(path: Path, dataset: Dataset, options: DataOptions, notes: list[str]) -> list[Column]:
    if not path.is_file():
        raise InputError(f"{path} is not a file. Give the metadata as a table.")
    ids = IdMatcher(dataset.id_table, dataset.manifest.source)
    table = Table(
        path,
        replace(options, header="auto", sheet=None),
        notes.append,
        is_data=lambda cells: ids.each(cells[:1]) != [None],
        ragged=True,
    )
    limits.check_count(table.name, len(table.columns) - 1, MOST_COLUMNS, "columns", "Drop some.")
    id_column = id_column_of(table, ids, options)
    if id_column is None:
        raise InputError(
            f"{table.name} has no column of the inputs' ids. Add a column named 'id', with ids "
            f"like {quoted(ids.example())}."
        )
    wanted = [at for at in range(len(table.columns)) if at != id_column]
    texts, codes, covered = _cells(table, ids, id_column, wanted)
    made = [_column(table, *parts) for parts in zip(wanted, texts, codes, strict=True)]
    columns = [column for column in made if column is not None]
    if not columns:
        raise InputError(
            f"{table.name} has no column that tells groups of inputs apart. Add one beside the "
            "ids, such as the camera or the customer."
        )
    notes.append(f"Slices may use {listing(trait.name for trait, _ in columns)} of {table.name}.")
    if unused := [table.columns[at] for at, c in zip(wanted, made, strict=True) if c is None]:
        notes.append(f"Passed over {listing(unused)}: the values are all alike, or all differ.")
    if covered < ids.count:
        absent = counted(ids.count - covered, "input")
        notes.append(
            warning(f"{table.name} has no row for {absent}. Their values count as missing.")
        )
    return columns


def _cells(
    table: Table, ids: IdMatcher, id_column: int, wanted: list[int]
) -> tuple[list[dict[str, int]], np.ndarray, int]:
    """Each column's texts, every input's place among them, and how many inputs have a row."""
    texts: list[dict[str, int]] = [{"": 0} for _ in wanted]
    names: list[str] = []
    lines: list[int] = []
    parts = []
    for chunk in table.chunks():
        names += chunk.columns[id_column]
        lines += chunk.lines
        coded = [
            [known.setdefault(cell, len(known)) for cell in chunk.columns[at]]
            for known, at in zip(texts, wanted, strict=True)
        ]
        parts.append(np.array(coded, np.int32).reshape(len(wanted), len(chunk.rows)))
    indices = np.array([-1 if index is None else index for index in ids.each(names)])
    rows, cells = np.flatnonzero(indices >= 0), np.hstack(parts)
    covered, firsts = np.unique(indices[rows], return_index=True)
    codes = np.zeros((len(wanted), ids.count), np.int32)
    codes[:, covered] = cells[:, rows[firsts]]

    def refuse(row: int, fault: str) -> InputError:
        return InputError(
            f"Line {lines[row]:,} of {table.name}: the id {quoted(names[row])} {fault}"
        )

    if len(rows) < len(names) and len(covered) < ids.count:  # a file for a larger set is fine
        raise refuse(
            int(indices.argmin()),
            f"does not name exactly one input. The ids look like {quoted(ids.example())}. "
            "Correct or remove it.",
        )
    if (differs := (codes[:, indices[rows]] != cells[:, rows]).any(0)).any():
        raise refuse(rows[differs.argmax()], "has a second, different row. Keep one of them.")
    return texts, codes, len(covered)


def _column(table: Table, at: int, known: dict[str, int], codes: np.ndarray) -> Column | None:
    name, texts = table.columns[at], [unguard(text) for text in known]
    filled = [text for text in texts if not is_missing(text)]
    if all(map(_DAY.fullmatch, filled)):
        return number_column(Source.METADATA, name, np.array(list(map(_day, texts)))[codes], DATE)
    measured = table.numeric[at] and len(filled) > FEW_VALUES  # a stray word is then a fault
    if measured or all(
        is_number(text) and text.lower() not in _WORDS_FOR_NUMBERS for text in filled
    ):
        values, notation = np.empty(len(texts)), table.notation(at)
        for place, text in enumerate(texts):
            try:
                values[place] = notation.value(text)
            except ValueError as error:
                where = f"{quoted(text)} in the column {quoted(name)} of {table.name}"
                raise InputError(f"{where} {error}.") from None
        return number_column(Source.METADATA, name, values[codes])
    # "NA" may be North America, and "none" a real level.
    levels = ["" if text.lower() in MISSING - {"na", "none"} else text for text in texts]
    return category_column(Source.METADATA, name, levels, codes)


def _day(text: str) -> float:
    try:
        return date.fromisoformat(text[:10]).toordinal()
    except ValueError:
        return math.nan
