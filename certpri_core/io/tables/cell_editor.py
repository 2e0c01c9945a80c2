"""Copy a table with some cells changed, and all else as it was written.

It knows fewer layouts than the readers do, so a caller must read the copy to see that it is right.
"""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from certpri_core.io.streams import ending_of, first_bytes, open_bytes
from certpri_core.io.tables.excel_files import choose_sheet
from certpri_core.io.tables.json_tables import JSON_ENDINGS
from certpri_core.io.tables.number_formats import parse_binary
from certpri_core.io.tables.row_readers import open_rows
from certpri_core.io.tables.row_source import EMPTY_LIST, RowSource
from certpri_core.io.text_files import SPACES, detect_encoding, no_note, read_lines
from certpri_core.options.data_options import DataOptions

Changes = Mapping[int, Sequence[str]]  # by the line that a row starts on, a text for each column
_HEAD = 200  # rows, among which the header is


def copy_with_changes(
    path: Path, target: Path, options: DataOptions, columns: Sequence[str], changes: Changes
) -> None:
    """Raise a LookupError, TypeError or ValueError if the file's layout does not allow it."""
    if first_bytes(path, 4) == b"PAR1":
        _edit_parquet(path, target, columns, changes)
    elif ending_of(path) in JSON_ENDINGS:
        encoding = detect_encoding(path.name, partial(open_bytes, path), options.encoding, no_note)
        _write(
            target, encoding, _edited_json("".join(read_lines(path, encoding)), columns, changes)
        )
    elif (source := open_rows(path, options, no_note)).delimiter is None:
        _edit_workbook(path, target, options.sheet, _places(source, columns), changes)
    else:
        lines, places = read_lines(path, source.encoding), _places(source, columns)
        _write(target, source.encoding, _edited_lines(lines, source.delimiter, places, changes))


def _write(target: Path, encoding: str, texts: Iterator[str]) -> None:
    with target.open("w", encoding=encoding, newline="") as file:
        file.writelines(texts)


def _places(source: RowSource, columns: Sequence[str]) -> list[int]:
    for _, written in islice(source.rows(), _HEAD):
        if set(columns) <= set(cells := [cell.strip(SPACES) for cell in written]):
            return list(map(cells.index, columns))
    return [int(name.rpartition(" ")[2]) - 1 for name in columns]  # they are named by number


def _edited_lines(
    lines: Iterator[str], delimiter: str, places: list[int], changes: Changes
) -> Iterator[str]:
    gap, number = re.escape(delimiter), 0
    cell = re.compile(rf'( *)("(?:[^"]|"")*+"|(?!")[^{gap}\r\n]*?)( *(?:{gap}|[\r\n]*\Z))')
    for record in lines:
        number += 1
        if (texts := changes.get(number)) is not None:
            at, wanted = 0, dict(zip(places, texts, strict=True))
            for place in range(max(places) + 1):
                while not (found := cell.match(record, at)):  # a quoted cell goes on
                    record, number = record + next(lines, '"'), number + 1
                    if len(record) > 2**24:
                        raise ValueError("a quote never closes")
                new = wanted.get(place, found[2])
                if place in wanted and (found[2][:1] == '"' or set(new) & {delimiter, *'"\r\n'}):
                    new = '"' + new.replace('"', '""') + '"'
                record = record[: found.start(2)] + new + record[found.end(2) :]
                at = found.start(2) + len(new) + len(found[3])
        yield record


def _edited_json(text: str, columns: Sequence[str], changes: Changes) -> Iterator[str]:
    def edit(record: Any, texts: Sequence[str]) -> Any:
        for name, new in zip(columns, texts, strict=True):
            *outer, key = [name] if name in record else name.split(".")
            holder = record
            for each in outer:
                holder = holder[each]
            holder[key] = _typed_like(holder.get(key), new)
        return record

    dumps = partial(json.dumps, ensure_ascii=text.isascii())
    if text.lstrip().startswith("["):
        records, indent = json.loads(text), re.match(r"\s*\[\r?\n([ \t]*)", text)
        for number, texts in changes.items():
            edit(records[number - 1], texts)
        yield dumps(records, indent=indent and indent[1]) + text[len(text.rstrip()) :]
        return
    for number, line in enumerate(re.split(r"(?<=\n)", text), 1):
        if number in changes:
            line = dumps(edit(json.loads(line), changes[number])) + line[len(line.rstrip()) :]
        yield line


def _edit_workbook(
    path: Path, target: Path, sheet_name: str | None, places: list[int], changes: Changes
) -> None:
    import openpyxl

    book = openpyxl.load_workbook(path, keep_vba=ending_of(path) == ".xlsm")
    sheet = choose_sheet(path.name, book, sheet_name, no_note)
    for line, texts in changes.items():
        for place, text in zip(places, texts, strict=True):
            cell = sheet.cell(line, place + 1)
            cell.value = _typed_like(cell.value, text)
            if isinstance(cell.value, str):  # even if it starts with =
                cell.data_type = "s"
    book.save(target)


def _edit_parquet(path: Path, target: Path, columns: Sequence[str], changes: Changes) -> None:
    import pyarrow as pa
    from pyarrow import parquet

    table = parquet.read_table(path)
    for at, name in enumerate(columns):
        field, cells = table.field(name), table[name].to_pylist()
        usual = next(cell for cell in cells if cell not in (None, []))
        for line, texts in changes.items():
            cells[line - 1] = _typed_like(usual, texts[at])
        table = table.set_column(table.column_names.index(name), field, pa.array(cells, field.type))
    parquet.write_table(table, target)


def _typed_like(old: Any, text: str) -> Any:
    """Undo `cell_text`, for a cell that held a value of `old`'s type."""
    if isinstance(old, list):
        parts = [] if text in ("", EMPTY_LIST) else text.split("|")
        return [_typed_like(next(iter(old), None), part) for part in parts]
    if isinstance(old, bool):
        return parse_binary(text) == 1
    if isinstance(old, str) or not re.fullmatch(r"-?(0|[1-9]\d*)(\.\d+)?(e[-+]?\d+)?", text):
        return text
    return float(text) if isinstance(old, float) else json.loads(text)
