"""Write rows as CSV that spreadsheets open correctly, or as JSON Lines."""

import codecs
import csv
import io
import json
import math
import os
import tempfile
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

from certpri_core.errors import InputError
from certpri_core.io.tables.formula_guard import escape_formula
from certpri_core.utils.atomic_files import atomic_write
from certpri_core.utils.user_text import printable

T = TypeVar("T")


@dataclass(frozen=True)
class Sheet:
    """A table to export: the names of its `columns`, and its `rows` as dictionaries."""

    columns: Sequence[str]
    rows: Iterable[dict[str, Any]]

    def save(self, path: str | os.PathLike[str]) -> int:
        """Write CSV, or JSON Lines if the name ends in `.jsonl`. Return the number of rows."""
        jsonl = Path(path).suffix.lower() == ".jsonl"
        return write_file(path, lambda file: self._write(file, jsonl))

    def content(self, *, jsonl: bool = False) -> bytes:
        file = io.BytesIO()
        self._write(file, jsonl)
        return file.getvalue()

    def _write(self, file: BinaryIO, jsonl: bool) -> int:
        count = 0
        if jsonl:
            for row in self.rows:
                values = {name: json_safe(row.get(name)) for name in self.columns}
                file.write(json.dumps(values, ensure_ascii=False).encode() + b"\n")
                count += 1
            return count
        with tempfile.TemporaryFile("w+", encoding="utf-8", newline="") as body:
            writer, plain = csv.writer(body), True
            writer.writerow(self.columns)
            for row in self.rows:
                cells = [_cell(row.get(name)) for name in self.columns]
                plain = plain and all(cell.isascii() for cell in cells)
                writer.writerow(cells)
                count += 1
            # Excel needs a byte order mark for UTF-8. ASCII gets none, as it trips up scripts.
            file.write(b"" if plain else codecs.BOM_UTF8)
            body.seek(0)
            file.writelines(line.encode() for line in body)
        return count


def write_file(path: str | os.PathLike[str], write: Callable[[BinaryIO], T]) -> T:
    target = check_writable(path)
    try:
        # A pipe or a device is written through, never replaced.
        stream = target.exists() and not target.is_file()
        with target.open("wb") if stream else atomic_write(target.resolve()) as file:
            if not file.isatty():
                return write(file)
            count = write(content := io.BytesIO())
            file.write(printable(content.getvalue().decode()).encode())
            return count
    except OSError as error:
        raise InputError(f"{target} cannot be written: {error.strerror}.") from error


def check_writable(path: str | os.PathLike[str]) -> Path:
    target = Path(path)
    if target.is_dir():
        raise InputError(f"{target} is a folder. Name a file to write.")
    if not target.parent.is_dir():
        raise InputError(f"{target} cannot be written: its folder does not exist. Create it first.")
    if not os.access(target if target.exists() else target.parent, os.W_OK):
        raise InputError(
            f"{target} cannot be written: it or its folder is read-only. Choose another."
        )
    return target


def _cell(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list):
        return escape_formula("|".join(map(str, value)))
    if value == -math.inf:
        return escape_formula("-inf")
    return escape_formula(value) if isinstance(value, str) else str(value)


def json_safe(value: Any) -> Any:
    """Replace each NaN and infinity with None, since JSON has neither."""
    if isinstance(value, dict):
        return {key: json_safe(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return list(map(json_safe, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
