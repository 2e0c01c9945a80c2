"""Read a whole table by columns. Arrow does the work wherever the file is regular enough."""

from array import array
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import compute, csv

from certpri_core.io import limits
from certpri_core.io.streams import open_bytes
from certpri_core.io.tables.columns import Column, ColumnTable
from certpri_core.io.tables.json_tables import Records
from certpri_core.io.tables.nested_cells import parse_cell, table_of_records
from certpri_core.io.tables.number_formats import is_number
from certpri_core.io.tables.parquet import read_batches
from certpri_core.io.tables.row_readers import is_typed
from certpri_core.io.tables.row_source import INDEX
from certpri_core.io.tables.table_file import TOTALS, Table
from certpri_core.io.text_files import SPACES

_BATCH_ROWS = 65_536
_SMALL_BYTES = 100_000
_LONG_FRACTION = 6  # digits, which no id has, so that the cell need not be kept as it was written


def read_columns(table: Table, path: Path) -> ColumnTable:
    """Load the table that was opened from `path`, with its nested cells spread over columns."""
    if is_typed(path):
        arrays = _typed_arrays(table, path)
    else:
        arrays = _regular_arrays(table, path) or _arrays_by_rows(table)
    columns = []
    for at, name in enumerate(table.columns):
        cells = arrays.pop(0)  # so that no column is held twice
        if (stored := _plain(cells)) is not None:
            column = Column(name, stored, nameless=table.unnamed[at] or name == INDEX)
            if isinstance(stored, pa.ChunkedArray):
                column.notation = table.notation(at)
            if isinstance(stored, np.ndarray) or not _spells_lists(column):
                columns.append(column)
                continue
        typed = (each for chunk in cells.chunks for each in chunk.to_pylist())
        values = typed if stored is None else map(parse_cell, column.cells())
        as_record = dict if pa.types.is_map(cells.type) else lambda value: value
        records = ((0, {name: value and as_record(value)}) for value in values)
        columns += table_of_records(table.name, records).columns

    known, lines = array("q"), (line for chunk in table.chunks() for line in chunk.lines)

    def line_of(row: int) -> int:
        known.extend(islice(lines, max(0, row + 1 - len(known))))
        return known[row]

    return ColumnTable(table.name, columns, line_of, table.has_header)


def records_of(table: Table) -> Records:
    for chunk in table.chunks():
        for line, cells in zip(chunk.lines, chunk.rows, strict=True):
            yield line, dict(zip(table.columns, cells, strict=True))


def _spells_lists(column: Column) -> bool:
    spelled = sum(not isinstance(parse_cell(cell), str) for cell in column.sample)
    return spelled > len(column.sample) / 2


def _plain(cells: pa.ChunkedArray) -> pa.ChunkedArray | np.ndarray | None:
    """Return the cells as numbers or trimmed texts, or None if they have to be spread."""
    kind, types = cells.type, pa.types
    if types.is_floating(kind):  # through text, a float32 0.1 stays 0.1
        return np.asarray((cells.cast("string") if kind == "float" else cells).cast("float64"))
    if types.is_boolean(kind):
        return compute.if_else(cells, "True", "False").fill_null("")
    if not types.is_nested(kind):
        return compute.utf8_trim(cells.cast("string").fill_null(""), SPACES)
    if types.is_floating(getattr(kind, "value_type", kind)) and not cells.null_count:
        lengths = compute.unique(compute.list_value_length(cells)).to_pylist()
        if len(lengths) == 1 and lengths[0]:
            return np.asarray(compute.list_flatten(cells), np.float64).reshape(len(cells), -1)
    return None


def _typed_arrays(table: Table, path: Path) -> list[pa.ChunkedArray]:
    pieces: list[list[pa.Array]] = [[] for _ in table.columns]
    size = 0
    for batch in read_batches(path, 64 if table.embedded else _BATCH_ROWS):
        for at, cells in enumerate(batch.columns):
            if at in table.embedded:  # of a whole file, only its name can serve
                has_name = pa.types.is_struct(cells.type) and "path" in [f.name for f in cells.type]
                cells = cells.field("path") if has_name else pa.nulls(len(cells), pa.string())
            pieces[at].append(cells)
            limits.check_bytes(table.name, size := size + cells.nbytes, limits.IN_MEMORY_BYTES)
    return list(map(pa.chunked_array, pieces))


def _arrays_by_rows(table: Table) -> list[pa.ChunkedArray]:
    pieces: list[list[pa.Array]] = [[] for _ in table.columns]
    size = 0
    for chunk in table.chunks():
        for column, cells in zip(pieces, chunk.columns, strict=True):
            column.append(pa.array(cells, pa.string()))
            size += column[-1].nbytes
        limits.check_bytes(table.name, size, limits.IN_MEMORY_BYTES)
    return list(map(pa.chunked_array, pieces))


def _regular_arrays(table: Table, path: Path) -> list[pa.ChunkedArray] | None:
    """Read delimited text with Arrow, or return None if any row needs `Table`'s own care."""
    if table.source.delimiter not in tuple(",;\t|") or path.stat().st_size < _SMALL_BYTES:
        return None
    try:
        batches, size = [], 0
        for batch in _csv_batches(table, path):
            batches.append(batch)
            limits.check_bytes(table.name, size := size + batch.nbytes, limits.IN_MEMORY_BYTES)
    except pa.ArrowInvalid:
        return None
    arrays = pa.Table.from_batches(batches).columns
    limits.check_count(table.name, len(arrays[0]), limits.INPUTS, "rows")
    is_blank = np.ones(len(arrays[0]), bool)
    for name, cells, sample in zip(table.columns, arrays, table.sample.columns, strict=True):
        if pa.types.is_floating(cells.type):
            is_blank &= np.asarray(cells.is_null())
            continue
        trimmed = compute.utf8_trim(cells, SPACES)
        is_blank &= np.asarray(compute.equal(trimmed, ""))
        last = trimmed[-1].as_py()
        # A header that comes again, a quote after a space, an open quote or a row of totals.
        is_odd = compute.or_(compute.equal(trimmed, name), compute.starts_with(cells, ' "'))
        if compute.any(is_odd).as_py() or "\n" in cells[-1].as_py() or last.lower() in TOTALS:
            return None
        if tuple(trimmed[: len(sample)].to_pylist()) != sample:
            return None
    return None if is_blank.any() else arrays


def _csv_batches(table: Table, path: Path) -> Iterator[pa.RecordBatch]:
    marks = {table.notation(at).mark for at in range(len(table.columns))}
    point = "," if marks == {"comma"} else "."
    types = {
        name: "float64" if _has_long_fractions(cells, point) else "string"
        for name, cells in zip(table.columns, table.sample.columns, strict=True)
    }
    with open_bytes(path) as stream:
        yield from csv.open_csv(
            stream,
            csv.ReadOptions(
                skip_rows=table.sample.lines[0] - 1,
                column_names=table.columns,
                encoding=table.source.encoding.replace("utf-8-sig", "utf-8"),
            ),
            csv.ParseOptions(delimiter=table.source.delimiter, newlines_in_values=True),
            csv.ConvertOptions(column_types=types, decimal_point=point),
        )


def _has_long_fractions(cells: tuple[str, ...], point: str) -> bool:
    head = [cell for cell in cells[:50] if cell]
    is_long = any(len(cell.partition(point)[2]) >= _LONG_FRACTION for cell in head)
    return is_long and all(map(is_number, head))
