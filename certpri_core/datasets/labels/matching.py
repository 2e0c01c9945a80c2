"""Tables of ids and labels, joined to a dataset's inputs."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path, PurePosixPath

import numpy as np

from certpri_core.datasets.labels.spelling import whole_number
from certpri_core.datasets.prepared.dataset import TextLabels
from certpri_core.datasets.prepared.ids import Ids, open_ids
from certpri_core.datasets.tables.formulas import unguard
from certpri_core.datasets.tables.headers import ID_NAMES, TRUTH_NAMES
from certpri_core.datasets.tables.table import Table
from certpri_core.datasets.wording import counted, listing, quoted
from certpri_core.errors import InputError
from certpri_core.options.data import DataOptions

_ID_NAMES = (*ID_NAMES, "filename", "file_name", "file", "path", "image", "image_id", "node")
_LABEL_NAMES = (*TRUTH_NAMES, "class", "y", "label_name")
_NOT_LABELS = ("predicted", "prediction", "predicted_name", "confidence", "score", "rank")


class IdMatcher:
    """Finds the input that an id means, also after a spreadsheet or another system rewrote it."""

    def __init__(self, ids: Ids) -> None:
        self.count, self._ids = ids.count, ids

    def each(self, texts: Sequence[str]) -> list[int | None]:
        exact = zip(self._ids.find([unguard(text) for text in texts]), texts, strict=True)
        return [self._respelled(text) if found is None else found for found, text in exact]

    def _respelled(self, text: str) -> int | None:
        if not text:
            return None
        if self._numbered:
            return self._ids.find([_loose_key(text)])[0]
        # A path may have been written from a folder further up.
        parts = _loose_key(unguard(text)).split("/")
        found = self._loose.get("/".join(parts))
        for start in range(1, len(parts)):
            if found is None:
                found = self._loose.get("/" + "/".join(parts[start:]))
        return found

    @cached_property
    def _numbered(self) -> bool:
        some = np.unique(np.linspace(0, self.count - 1, 50).astype(np.int64))
        return self._ids.texts(some) == [str(index) for index in some]

    @cached_property
    def _loose(self) -> dict[str, int | None]:
        """Other spellings of each id. One that fits two inputs finds neither."""
        known: dict[str, int | None] = {}
        for index, text in enumerate(self._ids.texts(np.arange(self.count))):
            key = _loose_key(text)
            spellings = {key, f"/{key}", _loose_key(unguard(text))}
            if re.search(r"\.[a-z]\w{1,4}$", key):
                path = PurePosixPath(key)
                spellings |= {path.name, _loose_key(path.stem), key.removesuffix(path.suffix)}
                spellings.add(key.partition("/")[2])
            for spelling in spellings:
                known[spelling] = None if spelling in known else index
        return known

    def example(self) -> str:
        return self._ids.texts(np.array([0]))[0]


def _loose_key(text: str) -> str:
    if formula := re.fullmatch(r"""="(.*)"|'(\d+)""", text):  # two ways to keep leading zeros
        text = formula[1] or formula[2] or ""
    if digits := re.fullmatch(r"0*(\d+)(?:\.0+)?", text):
        return digits[1]
    return unicodedata.normalize("NFC", text).casefold().replace("\\", "/").strip().lstrip("/")


@dataclass
class LabelRows:
    """The rows of a file that carry a label for one of the inputs."""

    file: str
    lines: list[int] = field(default_factory=list)
    indices: list[int] = field(default_factory=list)
    labels: list[str] = field(default_factory=list)
    names: list[str] = field(default_factory=list)  # from a `label_name` beside the `label`
    labelers: list[str] = field(default_factory=list)


def read_label_rows(
    path: Path, ids: IdMatcher, options: DataOptions, *, outputs: int = 1, ordered: bool = False
) -> LabelRows:
    """`ordered` says that the inputs have an order of their own, so that ids may be left out."""

    def is_data(cells: list[str]) -> bool:
        return ids.each(cells[:1]) != [None]

    table = Table(path, replace(options, header="auto", sheet=None), is_data=is_data, ragged=True)
    id_column = _id_column(table, ids, options)
    labeler, name = table.find("labeler", "labeller", "annotator"), table.find("label_name")
    columns = _label_columns(table, options, outputs, {id_column, labeler})
    rows, strangers, count = LabelRows(table.name), [], 0
    for chunk in table.chunks():
        labels = table.labels(chunk, columns)
        in_order = range(count, count := count + len(labels))
        indices = in_order if id_column is None else ids.each(chunk.columns[id_column])
        for line, cells, label, index in zip(chunk.lines, chunk.rows, labels, indices, strict=True):
            if not label:
                continue
            if index is None:
                strangers.append((line, cells[id_column or 0]))
                continue
            rows.lines.append(line)
            rows.indices.append(index)
            rows.labels.append(label)
            if name is not None and name not in columns:
                rows.names.append(cells[name])
            if labeler is not None:
                rows.labelers.append(unguard(cells[labeler]))
    if id_column is None and not (ordered and count == ids.count):
        raise InputError(
            f"{table.name} has {counted(count, 'row')} for {counted(ids.count, 'input')}, and no "
            f"column of their ids. Add a column named 'id', with ids like {quoted(ids.example())}."
        )
    # A file for a larger set is fine if it covers every input.
    if strangers and len(set(rows.indices)) < ids.count:
        line, text = strangers[0]
        others = f", like {counted(len(strangers) - 1, 'other')}," if strangers[1:] else ""
        from_one = " Row numbers count from 0." if whole_number(text) == ids.count else ""
        raise InputError(
            f"Line {line:,} of {table.name}: the id {quoted(text)}{others} does not name exactly "
            f"one input. The ids look like {quoted(ids.example())}.{from_one} Correct or remove it."
        )
    return rows


def _id_column(table: Table, ids: IdMatcher, options: DataOptions) -> int | None:
    named = table.find(*filter(None, [options.id_column]), *_ID_NAMES) if table.has_header else None
    if named is not None or len(table.columns) == 1:
        return named
    label = table.find(*_LABEL_NAMES)
    for at, column in enumerate(table.sample.columns):
        cells = column[:100]
        found = [index for index in ids.each(cells) if index is not None]
        # Class indices also pass for row numbers, but they repeat.
        repeats = cells[0].isdecimal() and len(set(found)) <= len(found) / 2
        is_known = len(found) > len(cells) / 2 and not repeats
        if is_known and at != label and (at == 0 or not cells[0].isdecimal()):
            return at
    return None


def _label_columns(
    table: Table, options: DataOptions, outputs: int, taken: set[int | None]
) -> list[int]:
    asked = [table.find(name.strip()) for name in (options.truth_column or "").split(",")]
    if None not in asked:
        return [at for at in asked if at is not None]
    if (known := table.find(*_LABEL_NAMES)) is not None:
        return [known]
    taken = taken | {table.find(name) for name in _NOT_LABELS}
    others = [at for at in range(len(table.columns)) if at not in taken]
    if len(others) in (1, outputs):
        return others
    raise InputError(
        f"{table.name} has no column named 'label'; it has {listing(table.columns)}. Rename the "
        "column that holds the labels, or name it with --truth-column."
    )


def labels_by_input(path: Path, folder: Path, count: int, options: DataOptions) -> TextLabels:
    """The labels of a table that came among a prepared dataset's own files."""
    rows = read_label_rows(path, IdMatcher(open_ids(folder, count)), options)
    labels = [""] * count
    for line, index, label in zip(rows.lines, rows.indices, rows.labels, strict=True):
        if labels[index] not in ("", label):
            raise second_label(rows.file, line)
        labels[index] = label
    return TextLabels.of(labels)


def second_label(file: str, line: int) -> InputError:
    return InputError(
        f"Line {line:,} of {file} gives an input a second, different label. Keep one of them."
    )
