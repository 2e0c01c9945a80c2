"""Truth with a column a class, and a 0 or 1 in each cell."""

from collections.abc import Iterable, Sequence

from certpri_core.io.tables.number_formats import is_missing, is_number, parse
from certpri_core.io.tables.table_file import Table
from certpri_core.tasks.label_text import class_finder

_MARKS = {"yes": 1.0, "y": 1.0, "x": 1.0, "no": 0.0, "n": 0.0}
_PREFIXES = ("label", "class", "target", "is", "has")


def flag(cell: str) -> float | None:
    """1 or 0, −1 for unknown, or None if the cell is something else."""
    value = _MARKS.get(cell.lower(), parse(cell.replace(",", ".").lstrip("'"), "point"))
    if value is None and is_missing(cell):
        return -1.0
    return value if value in (-1, 0, 1) else None


def flag_columns(table: Table, free: Iterable[int]) -> list[int]:
    """Those that hold only such cells, if there are several."""
    cells = {at: set(table.sample.columns[at]) for at in free}
    found = [at for at in cells if all(flag(cell) is not None for cell in cells[at])]
    return found if len(found) > 1 and any(cells[at] - {""} for at in found) else []


def classes_named(columns: Sequence[str], names: Sequence[str] | None) -> list[int | None]:
    """The class that each column is named for, also as `label_cat` or `is_cat`."""
    find = class_finder(names)

    def named(column: str) -> int | None:
        prefix, _, rest = column.replace(".", "_", 1).partition("_")
        found = find(column)
        if found is None and prefix.lower() in _PREFIXES:
            found = find(rest)
        return None if found is None or found < 0 else found

    return [named(column) for column in columns]


def named_columns(table: Table, free: Iterable[int], names: Sequence[str] | None) -> list[int]:
    """The columns of 0 and 1 that are named for the classes, if every class has one."""
    if not names or not table.has_header:
        return []
    free = [at for at in free if not is_number(table.columns[at])]
    classes = classes_named([table.columns[at] for at in free], names)
    found = [at for at, index in zip(free, classes, strict=True) if index is not None]
    return found if len(found) == len(names) and flag_columns(table, found) == found else []
