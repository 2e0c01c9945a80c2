"""Turn the columns of a user's metadata table into slice attributes, and store them."""

import math
import re
from datetime import date
from pathlib import Path

import numpy as np
from filelock import FileLock

from certpri_core.analysis.slices.attributes.attribute_table import (
    DATE,
    Column,
    Source,
    save_metadata,
    stored_metadata,
)
from certpri_core.analysis.slices.attributes.bins import FEW_VALUES, category_column, number_column
from certpri_core.annotations.metadata import MOST_COLUMNS, read_metadata
from certpri_core.datasets.prepared.dataset import Dataset
from certpri_core.errors import InputError, warning
from certpri_core.io import limits
from certpri_core.io.tables.number_formats import MISSING, is_missing, is_number
from certpri_core.io.tables.table_file import Table
from certpri_core.options.data_options import DataOptions
from certpri_core.store.run_files import RunFiles
from certpri_core.utils.phrases import counted, listing, quoted

_DAY = re.compile(r"\d{4}-\d\d-\d\d(?:[T ].*)?")


def store_metadata(
    files: RunFiles, dataset: Dataset, path: Path, options: DataOptions
) -> list[str]:
    """Store a table's columns, replacing any of the same names, and return notes for the user."""
    notes: list[str] = []
    table, texts, codes, n_absent = read_metadata(path, dataset.id_matcher(), options, notes.append)
    made = {at: _column(table, at, texts[at], row) for at, row in zip(texts, codes, strict=True)}
    columns = [column for column in made.values() if column is not None]
    if not columns:
        raise InputError(
            f"{table.name} has no column that tells groups of inputs apart. Add one beside the "
            "ids, such as the camera or the customer."
        )
    names = [attribute.name for attribute, _ in columns]
    notes.append(f"Slices may use {listing(names)} of {table.name}.")
    if unused := [table.columns[at] for at, column in made.items() if column is None]:
        notes.append(f"Passed over {listing(unused)}: the values are all alike, or all differ.")
    if n_absent:
        absent = f"{table.name} has no row for {counted(n_absent, 'input')}."
        notes.append(warning(f"{absent} Their values count as missing."))
    with FileLock(files.folder / "metadata.lock"):
        columns = [old for old in stored_metadata(files) if old[0].name not in names] + columns
        limits.check_count("The metadata", len(columns), MOST_COLUMNS, "columns", "Drop some.")
        save_metadata(files, columns)
    return notes


def _column(table: Table, at: int, texts: list[str], codes: np.ndarray) -> Column | None:
    """Make an attribute of dates, numbers or categories, or None if it sets no inputs apart."""
    name, filled = table.columns[at], [text for text in texts if not is_missing(text)]
    if all(map(_DAY.fullmatch, filled)):
        return number_column(Source.METADATA, name, np.array(list(map(_day, texts)))[codes], DATE)
    measured = table.numeric[at] and len(filled) > FEW_VALUES  # a stray word is then a fault
    if measured or all(is_number(x) and x.lower() not in ("true", "false") for x in filled):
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
