"""Read a metadata table: the inputs' ids beside any other columns. The model never sees it."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from certpri_core.annotations.id_matcher import IdMatcher
from certpri_core.annotations.labels.label_tables import id_column_of
from certpri_core.errors import InputError
from certpri_core.io import limits
from certpri_core.io.tables.formula_guard import unescape_formula
from certpri_core.io.tables.table_file import Table
from certpri_core.io.text_files import Note
from certpri_core.options.data_options import DataOptions
from certpri_core.utils.phrases import quoted

MOST_COLUMNS = 100


class Metadata(NamedTuple):
    table: Table
    texts: dict[int, list[str]]  # the distinct cells of each column but the ids, by its position
    codes: np.ndarray  # columns × inputs: the index of each input's cell in `texts`
    n_absent: int  # the inputs that have no row, and so get empty cells


def read_metadata(path: Path, ids: IdMatcher, options: DataOptions, note: Note) -> Metadata:
    if not path.is_file():
        raise InputError(f"{path} is not a file. Give the metadata as a table.")
    table = Table(
        path,
        replace(options, header="auto", sheet=None),
        note,
        is_data=lambda cells: ids.match(cells[:1]) != [None],
        ragged=True,
    )
    limits.check_count(table.name, len(table.columns) - 1, MOST_COLUMNS, "columns", "Drop some.")
    id_column = id_column_of(table, ids, options)
    if id_column is None:
        raise InputError(
            f"{table.name} has no column of the inputs' ids. Add a column named 'id', with ids "
            f"like {quoted(ids.example())}."
        )
    return _join_by_id(table, ids, id_column)


def _join_by_id(table: Table, ids: IdMatcher, id_column: int) -> Metadata:
    texts = {at: {"": 0} for at in range(len(table.columns)) if at != id_column}
    names: list[str] = []
    lines: list[int] = []
    parts = []
    for chunk in table.chunks():
        names += chunk.columns[id_column]
        lines += chunk.lines
        coded = [
            [known.setdefault(cell, len(known)) for cell in chunk.columns[at]]
            for at, known in texts.items()
        ]
        parts.append(np.array(coded, np.int32).reshape(len(texts), len(chunk.rows)))
    indices = np.array([-1 if index is None else index for index in ids.match(names)])
    rows, cells = np.flatnonzero(indices >= 0), np.hstack(parts)
    covered, firsts = np.unique(indices[rows], return_index=True)
    codes = np.zeros((len(texts), ids.count), np.int32)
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
    distinct = {at: list(map(unescape_formula, known)) for at, known in texts.items()}
    return Metadata(table, distinct, codes, ids.count - len(covered))
