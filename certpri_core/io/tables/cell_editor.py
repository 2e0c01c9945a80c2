"""Copy a table with some cells changed, and all else as it was written.

It knows fewer layouts than the readers do, so a caller must read the copy to see that it is right.
"""

import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from certpri_core.errors import warning
from certpri_core.io.streams import ending_of, first_bytes, open_bytes
from certpri_core.io.tables.excel_files import choose_sheet
from certpri_core.io.tables.json_tables import JSON_ENDINGS
from certpri_core.io.tables.nested_cells import parse_cell
from certpri_core.io.tables.number_formats import parse_binary
from certpri_core.io.tables.row_readers import open_rows
from certpri_core.io.tables.row_source import EMPTY_LIST, RowSource
from certpri_core.io.text_files import SPACES, detect_encoding, no_note, read_lines
from certpri_core.options.data_options import DataOptions

Changes = Mapping[int, int | Sequence[str]]
"""By the line that a row starts on: a line whose cells it takes, or a text for each column."""
_HEAD = 200  # rows, among which the header is
_NUMBER = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?(e[-+]?\d+)?")


def copy_with_changes(
    path: Path, target: Path, options: DataOptions, columns: Sequence[str], changes: Changes
) -> list[str]:
    """Return any warnings. A layout that it does not know raises a built-in error."""
    if first_bytes(path, 4) == b"PAR1":
        _edit_parquet(path, target, columns, changes)
    elif ending_of(path) in JSON_ENDINGS:
        encoding = detect_encoding(path.name, partial(open_bytes, path), options.encoding, no_note)
        text = "".join(read_lines(path, encoding))
        _write(target, encoding, _edited_json(text, columns, changes))
    elif (source := open_rows(path, options, no_note)).delimiter is None:
        return _edit_workbook(path, target, options.sheet, _places(source, columns), changes)
    else:
        places, needed = _places(source, columns), _lines_in(changes)
        rows = {line: cells + [""] * max(places) for line, cells in source.rows() if line in needed}
        new = _new_cells(changes, lambda line: [rows[line][at].strip(SPACES) for at in places])
        lines = read_lines(path, source.encoding)
        _write(target, source.encoding, _edited_lines(lines, source.delimiter, places, new))
    return []


def _lines_in(changes: Changes) -> set[int]:
    return {*changes, *(line for line in changes.values() if isinstance(line, int))}


def _new_cells(changes: Changes, read: Callable[[int], list[Any]]) -> dict[int, list[Any]]:
    return {
        line: read(new) if isinstance(new, int) else list(map(_written_like, read(line), new))
        for line, new in changes.items()
    }


def _written_like(old: Any, text: str) -> Any:
    """Return a text as a cell that held `old` would hold it."""
    if isinstance(old, str) and isinstance(items := parse_cell(old), list):
        kept = _written_like([0] if re.fullmatch(r"\[[\d, ]+\]", old) else items, text)
        return json.dumps(kept, ensure_ascii=False) if '"' in old else repr(kept)
    if isinstance(old, list):
        parts = [] if text in ("", EMPTY_LIST) else text.split("|")
        return [_written_like(next(iter(old), None), part) for part in parts]
    if str(old).lower() in ("0", "1", "true", "false") and text[:1].isalpha():
        raise ValueError("a column of flags cannot take a name")
    if isinstance(old, bool):
        return parse_binary(text) == 1
    if isinstance(old, str) or not _NUMBER.fullmatch(text):
        return text
    return float(text) if isinstance(old, float) else json.loads(text)


def _write(target: Path, encoding: str, texts: Iterator[str]) -> None:
    with target.open("w", encoding=encoding, newline="") as file:
        file.writelines(texts)


def _places(source: RowSource, columns: Sequence[str]) -> list[int]:
    with closing(source.rows()) as rows:
        for _, written in islice(rows, _HEAD):
            if set(columns) <= set(cells := [cell.strip(SPACES) for cell in written]):
                return list(map(cells.index, columns))
    return [int(name.rpartition(" ")[2]) - 1 for name in columns]  # they are named by number


def _edited_lines(
    lines: Iterator[str], delimiter: str, places: list[int], changes: Mapping[int, list[str]]
) -> Iterator[str]:
    gap, number = re.escape(delimiter), 0
    cell = re.compile(rf'( *+)("(?:[^"]|"")*+"|(?!")[^{gap}\r\n]*?)( *(?:{gap}|[\r\n]*\Z))')
    for record in lines:
        number += 1
        if (texts := changes.get(number)) is not None:
            at, wanted = 0, dict(zip(places, texts, strict=True))
            for place in range(max(places) + 1):
                while not (found := cell.match(record, at)):  # a quoted cell goes on
                    if not (more := next(lines, "")) or re.match(
                        r' *+"(?:[^"]|"")*+"', record[at:]
                    ):
                        raise ValueError("a quote is out of place")
                    record, number = record + more, number + 1
                new = str(wanted.get(place, found[2]))
                if place in wanted and (found[2][:1] == '"' or set(new) & {delimiter, *'"\r\n'}):
                    new = '"' + new.replace('"', '""') + '"'
                record = record[: found.start(2)] + new + record[found.end(2) :]
                at = found.start(2) + len(new) + len(found[3])
        yield record


def _edited_json(text: str, columns: Sequence[str], changes: Changes) -> Iterator[str]:
    def slots(line: int) -> Iterator[tuple[dict[str, Any], str]]:
        for name in columns:
            holder = records[line]
            *outer, key = [name] if name in holder else name.split(".")
            for each in outer:
                holder = holder[each]
            yield holder, key

    is_list, lines = text.lstrip().startswith("["), re.split(r"(?<=\n)", text)
    if is_list:
        records = dict(enumerate(json.loads(text), 1))
    else:
        records = {line: json.loads(lines[line - 1]) for line in _lines_in(changes)}
    new = _new_cells(changes, lambda line: [holder.get(key) for holder, key in slots(line)])
    for line, values in new.items():
        for (holder, key), value in zip(slots(line), values, strict=True):
            holder[key] = value
    dumps = partial(json.dumps, ensure_ascii=text.isascii())
    if is_list:
        indent = re.match(r"\s*\[\r?\n([ \t]*)", text)
        yield dumps([*records.values()], indent=indent and indent[1]) + text[len(text.rstrip()) :]
    for number, old in enumerate(() if is_list else lines, 1):
        yield dumps(records[number]) + old[len(old.rstrip()) :] if number in new else old


def _edit_workbook(
    path: Path, target: Path, sheet_name: str | None, places: list[int], changes: Changes
) -> list[str]:
    import openpyxl

    book = openpyxl.load_workbook(path, keep_vba=ending_of(path) == ".xlsm")
    sheet = choose_sheet(path.name, book, sheet_name, no_note)
    new = _new_cells(changes, lambda line: [sheet.cell(line, at + 1).value for at in places])
    for line, values in new.items():
        for place, value in zip(places, values, strict=True):
            cell = sheet.cell(line, place + 1)
            cell.value = value
            if isinstance(value, str):  # even if it starts with =
                cell.data_type = "s"
    book.save(target)
    if not any(cell.data_type == "f" for each in book for row in each.rows for cell in row):
        return []
    return [warning("The workbook's formulas have no values until it is saved again in Excel.")]


def _edit_parquet(path: Path, target: Path, columns: Sequence[str], changes: Changes) -> None:
    import pyarrow as pa
    from pyarrow import parquet

    table = parquet.read_table(path)
    cells = [table[name].to_pylist() for name in columns]
    new = _new_cells(changes, lambda line: [column[line - 1] for column in cells])
    for at, (name, column) in enumerate(zip(columns, cells, strict=True)):
        for line, values in new.items():
            column[line - 1] = values[at]
        field, place = table.field(name), table.column_names.index(name)
        table = table.set_column(place, field, pa.array(column, field.type))
    parquet.write_table(table, target)
