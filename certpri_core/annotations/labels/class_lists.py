"""Read a list of class names from lines of text, a table or JSON."""

import ast
import json
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from certpri_core.errors import InputError
from certpri_core.io import limits
from certpri_core.io.tables.headers import CODE_FENCE, column_key, holds_numbers
from certpri_core.io.tables.row_readers import open_rows, unquoted
from certpri_core.io.tables.table_file import Table
from certpri_core.io.text_files import Note, no_note, read_text, trimmed
from certpri_core.options.data_options import DataOptions
from certpri_core.tasks.label_formats import whole_number
from certpri_core.utils.phrases import listing, quoted

_HEADERS = {"class", "classes", "name", "names", "label", "labels", "category", "categories"}
_HEADERS |= {"class_name", "class_names", "label_name", "label_names"}
_INDEX_HEADERS = {"index", "idx", "id", "class_id", "class_index", "label", "label_id", "no"}
_INDEX_FIRST = re.compile(r'"?(?P<index>\d{1,7})"?(?P<gap>\s*[,;:=|\t]\s*|[.)]?\s+)(?P<name>.+)')
_INDEX_LAST = re.compile(r'(?P<name>.+)(?P<gap>[,;:=|\t]) *"?(?P<index>\d{1,7})"?')
_TITLE_LINES = 3
_NAMES = ("name", "class_name", "label_name", "text", "label", "class", "value")
_SYNONYMS = ("synonyms", "aliases", "synonym", "alias", "also_called", "other_names")
_DESCRIPTIONS = ("description", "definition", "def", "gloss", "help")


class _Entry(NamedTuple):
    number: int | None
    name: str
    fields: dict[str, Any] | None = None  # the rest of its row or object


@dataclass(frozen=True)
class ClassList:
    names: list[str]
    first: int  # the number that the file gives its first class
    notes: list[dict[str, Any]] | None  # each class's synonyms and description


def read_classes(path: Path, options: DataOptions, note: Note = no_note) -> ClassList:
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        text = "\n".join("\t".join(cells) for _, cells in open_rows(path, options, note).rows())
    else:
        text = read_text(path, options.encoding, note)
    entries = _from_structure(path.name, trimmed(text))
    if entries is None:
        entries = _from_table(path, text, options) or _from_lines(path.name, text, note)
    limits.check_count(path.name, len(entries), limits.CLASSES, "classes")
    entries = _sorted_by_index(path.name, entries)
    names = [" ".join(entry.name.split()) for entry in entries]
    if "" in names:
        raise InputError(f"{path.name} has no name for class {names.index('')}. Give it one.")
    if not names:
        raise InputError(f"{path.name} is empty: it names no classes. Write one name a line.")
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        note(f"{path.name} names {listing(repeated)} more than once, so their indices are added.")
    notes = [_class_notes(entry.fields or {}) for entry in entries]
    has_notes = any(any(each.values()) for each in notes)
    return ClassList(names, entries[0].number or 0, notes if has_notes else None)


def _class_notes(fields: dict[str, Any]) -> dict[str, Any]:
    synonyms = _lookup(fields, _SYNONYMS) or []
    synonyms = synonyms if isinstance(synonyms, list) else re.split("[,;|]", str(synonyms))
    return {
        "synonyms": [word for each in synonyms if (word := _name(each))],
        "description": _name(_lookup(fields, _DESCRIPTIONS)),
    }


def _lookup(fields: dict[str, Any], keys: Sequence[str]) -> Any:
    values = {column_key(str(key)): value for key, value in fields.items()}
    return next((values[key] for key in keys if key in values), None)


def distinct_names(names: Sequence[str]) -> list[str]:
    """Add its index to each name that repeats, such as ImageNet's two classes named 'crane'."""
    counts = Counter(names)
    return [f"{name} ({at})" if counts[name] > 1 else name for at, name in enumerate(names)]


def _from_structure(file: str, text: str) -> list[_Entry] | None:
    """Read JSON or a Python literal, or return None if the text is neither."""
    is_json = file.lower().endswith(".json") and bool(text)
    if not (is_json or text.startswith(("[", "{"))):
        return None
    parsed: Any = None
    for parse in (json.loads, ast.literal_eval):
        try:
            parsed = parse(text)
            break
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            continue
    if parsed is None and not is_json and not re.match(r"""[\[{]\s*(["']|\d+\s*:)""", text):
        return None  # a name such as [unknown]
    if isinstance(parsed, dict):
        parsed = next(
            (parsed[key] for key in ("id2label", *sorted(_HEADERS)) if _is_nested(parsed.get(key))),
            parsed,
        )
    if isinstance(parsed, list) and not any(map(_is_nested, parsed)):
        return [_Entry(None, _name(entry)) for entry in parsed]
    if isinstance(parsed, list) and all(isinstance(entry, dict) for entry in parsed):
        numbers = [_lookup(entry, ("index", "class_index", "id", "class_id")) for entry in parsed]
        # doccano's and CVAT's ids are a database's, and only the order counts.
        are_indices = sorted(map(str, numbers)) == sorted(map(str, range(len(parsed))))
        is_from_one = sorted(map(str, numbers)) == sorted(map(str, range(1, len(parsed) + 1)))
        return [
            _entry(int(number) if are_indices or is_from_one else None, entry)
            for number, entry in zip(numbers, parsed, strict=True)
        ]
    if isinstance(parsed, dict):
        for pairs in (list(parsed.items()), [(value, key) for key, value in parsed.items()]):
            if all(str(index).isdecimal() for index, _ in pairs):
                return [_entry(int(index), name) for index, name in pairs]
    raise InputError(
        f'{file} is truncated, or is not a list of names. Write ["cat", "dog"], or a name a line.'
    )


def _entry(index: int | None, value: Any) -> _Entry:
    if isinstance(value, dict):
        return _Entry(index, _name(_lookup(value, _NAMES)), value)
    return _Entry(index, _name(value))


def _is_nested(value: Any) -> bool:
    return isinstance(value, list | dict)


def _name(entry: Any) -> str:
    if entry is None:
        return ""
    return trimmed(" ".join(map(str, entry)) if isinstance(entry, list) else str(entry))


def _from_table(path: Path, text: str, options: DataOptions) -> list[_Entry] | None:
    """Read a table whose header says which column holds the names, or return None."""
    rows = (re.split("[,;\t]", line) for line in text[:10_000].splitlines()[: _TITLE_LINES + 1])
    keys = ({column_key(cell) for cell in row} - {""} for row in rows)
    others = {*_INDEX_HEADERS, *_SYNONYMS, *_DESCRIPTIONS}
    if not any(len(row) > 1 and row & _HEADERS and row & others for row in keys):
        return None
    table = Table(path, replace(options, header="yes", sheet=None), ragged=True)
    columns = list(zip(*(row for chunk in table.chunks() for row in chunk.rows), strict=True))
    named = sorted(at for h in _HEADERS if (at := table.find(h)) is not None)
    words = [at for at in named if not holds_numbers(columns[at])]
    name = table.find("name", "class_name", "label_name")
    if not words and name is None:
        return None
    names = columns[words[0] if words and name not in words else name or 0]
    numbered = (table.find(header) for header in sorted(_INDEX_HEADERS))
    numbers = ([*map(whole_number, columns[at])] for at in numbered if at is not None)
    indices = next((each for each in numbers if None not in each), [None] * len(names))
    fields = (dict(zip(table.columns, row, strict=True)) for row in zip(*columns, strict=True))
    return [_Entry(*entry) for entry in zip(indices, names, fields, strict=True)]


def _from_lines(file: str, text: str, note: Note) -> list[_Entry]:
    written = [trimmed(trimmed(line).strip(",;")) for line in re.split(r"\r\n|\r|\n", text)]
    lines = [line for line in written if line and not re.match(r"# |sep=.?$", line)]
    lines = [line for line in lines if not CODE_FENCE.fullmatch(line)]
    if indexed := _indexed_entries(lines):
        return indexed
    headers = [at for at, line in enumerate(lines[:2]) if column_key(line) in _HEADERS]
    if lines and (lines[0].endswith(":") or (headers and (headers[0] == 0 or " " in lines[0]))):
        count = headers[0] + 1 if headers else 1
        note(f"Passed over the heading {quoted(lines[count - 1])} in {file}.")
        lines = lines[count:]
    if len(lines) == 1:
        lines = re.findall(r'\s*("(?:[^"]|"")*+"|[^,;\t]+)', lines[0])
    return [_Entry(None, trimmed(unquoted(line))) for line in lines]


def _indexed_entries(lines: list[str]) -> list[_Entry] | None:
    for pattern in (_INDEX_FIRST, _INDEX_LAST):
        found = [pattern.fullmatch(line) for line in lines]
        start = next((at for at, match in enumerate(found) if match), len(found))
        matches = list(filter(None, found))
        if start > _TITLE_LINES or len(matches) < 2 or not all(found[start:]):
            continue
        pairs = [(int(match["index"]), trimmed(unquoted(match["name"]))) for match in matches]
        # A space alone also follows the number in "1 star" and "30 km/h".
        only_spaces = all(set(match["gap"]) == {" "} for match in matches)
        if not only_spaces or sorted(index for index, _ in pairs) == list(range(len(pairs))):
            return [_Entry(*pair) for pair in pairs]
    return None


def _sorted_by_index(file: str, entries: list[_Entry]) -> list[_Entry]:
    if not entries or entries[0].number is None:
        return entries
    entries = sorted(entries, key=lambda entry: entry.number or 0)
    for expected, (index, name, _) in enumerate(entries, start=min(entries[0].number or 0, 1)):
        if index is not None and index != expected:
            fault = f"has {index} twice" if index < expected else f"lacks {expected}"
            raise InputError(
                f"The index column of {file} {fault}, at {quoted(name)}. Number the classes from "
                "0 without gaps, in the order of the model's outputs."
            )
    return entries
