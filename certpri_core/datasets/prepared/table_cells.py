"""Store a table's input columns on disk, with a number or a category's code in every cell."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from certpri_core.errors import InputError
from certpri_core.io import limits
from certpri_core.io.array_files import DiskRows, row_chunks
from certpri_core.io.tables.formula_guard import unescape_formula
from certpri_core.io.tables.number_formats import is_missing, is_number
from certpri_core.io.tables.table_file import Chunk, Table
from certpri_core.utils.phrases import quoted

_LARGEST = float(np.finfo(np.float32).max)
_BLOCK_BYTES = 128 * limits.MB
OTHERS, _LONGEST_LEVEL = "(others)", 200
_DATE = re.compile(r"\d{4}-\d\d-\d\d.*|\d{1,4}[./-]\d\d?[./-]\d{2,4}(\s.*)?")
_OTHER_USES = "or list the column in --category-columns or --ignore-columns"


@dataclass(frozen=True)
class Cells:
    names: list[str]
    levels: list[list[str] | None]  # what each code stands for; None in a column of numbers
    rows: DiskRows  # float64, with NaN for a missing number

    def chunks(self, width: int = 0) -> Iterator[np.ndarray]:
        """Yield all rows, in chunks that stay small even when encoded into `width` columns."""
        for chunk in row_chunks(len(self.rows), 8 * max(width, len(self.names))):
            yield self.rows[chunk]

    def whole_columns(self) -> Iterator[np.ndarray]:
        step = max(1, _BLOCK_BYTES // (8 * len(self.rows)))
        for start in range(0, len(self.names), step):
            block = [chunk[:, start : start + step].copy() for chunk in self.chunks()]
            yield from np.concatenate(block).T


def is_numeric(table: Table, column: int) -> bool:
    return table.numeric[column] or all(map(is_missing, table.sample.columns[column]))


def check_categories(table: Table, column: int) -> None:
    """Refuse dates and percentages, which pass for categories though no model takes them so."""
    cells = [cell for cell in table.sample.columns[column][:200] if cell]
    if sum(bool(_DATE.fullmatch(cell)) for cell in cells) > len(cells) / 2:
        held = "dates"
    elif sum(c.endswith("%") and is_number(c[:-1].strip()) for c in cells) > len(cells) / 2:
        held = "percentages, which could be fractions or hundredths"
    else:
        return
    raise InputError(
        f"The column {quoted(table.columns[column])} of {table.name} holds {held}, such as "
        f"{quoted(max(table.sample.columns[column]))}. Save it as the numbers that the model was "
        f"trained on, {_OTHER_USES}."
    )


def scan_cells(
    table: Table,
    columns: Sequence[int],
    numeric: Sequence[bool],
    path: Path,
    each_chunk: Callable[[Chunk], None],
    *,
    lossy: bool = False,
    typed: bool = False,
) -> Cells:
    """Write these columns to `path` in one pass, and show each chunk to `each_chunk`.

    If `lossy`, the model gets texts from elsewhere, so those past the limit share one code.
    If `typed`, it gets the numbers from elsewhere too, so an infinite one only counts as missing.
    """
    codes: list[dict[str, int] | None] = [None if is_number else {} for is_number in numeric]
    count = 0
    with path.open("wb") as file:
        for chunk in table.chunks():
            values = np.empty((len(chunk.rows), len(columns)), "<f8")
            for at, (column, known) in enumerate(zip(columns, codes, strict=True)):
                if known is None and typed:
                    found = np.array([cell or "nan" for cell in chunk.columns[column]], np.float64)
                    values[:, at] = np.where(np.abs(found) <= _LARGEST, found, np.nan)
                elif known is None:
                    values[:, at] = _numbers(table, chunk, column)
                elif lossy:
                    values[:, at] = [_lossy_code(known, cell) for cell in chunk.columns[column]]
                else:
                    values[:, at] = [known.setdefault(c, len(known)) for c in chunk.columns[column]]
                    name = f"The column {quoted(table.columns[column])} of {table.name}"
                    remedy = "Use --ignore-columns, --id-column or --form text."
                    limits.check_count(name, len(known), limits.CATEGORIES, "categories", remedy)
            file.write(values.data)
            count += len(values)
            each_chunk(chunk)
    return Cells(
        [table.columns[column] for column in columns],
        [None if known is None else [level_of(level) for level in known] for known in codes],
        DiskRows(path, (count, len(columns)), np.dtype("<f8")),
    )


def level_of(cell: str) -> str:
    """Return a cell's category. The first quote of '-1' is one of a pair, not a formula guard."""
    return cell if cell.endswith("'") and cell.count("'") == 2 else unescape_formula(cell)


def _lossy_code(known: dict[str, int], cell: str) -> int:
    is_kept = cell in known or (len(known) < limits.CATEGORIES and len(cell) <= _LONGEST_LEVEL)
    return known.setdefault(cell if is_kept else OTHERS, len(known))


def _numbers(table: Table, chunk: Chunk, column: int) -> np.ndarray:
    cells, notation = chunk.columns[column], table.notation(column)
    if notation.mark == "point" and "_" not in "".join(cells):
        try:
            values = np.fromiter(map(float, cells), np.float64, len(cells))
            if (np.abs(values) <= _LARGEST).all():
                return values
        except ValueError:
            pass  # the slow way below reads what `float` cannot, or says what is wrong

    def number(text: str) -> float:
        try:
            if abs(value := notation.value(text)) > _LARGEST:
                raise ValueError("is too large for a model. Correct it")
        except ValueError as error:
            raise ValueError(f"{error}, {_OTHER_USES}") from None
        return value

    return np.array(table.converted(chunk, column, number))
