"""The ids under which a batch sends inputs out, and the columns of a batch that has come back."""

import re
import zlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from certpri_core.annotations.id_matcher import Ids
from certpri_core.annotations.reader.keys import FRAME_INDEX
from certpri_core.annotations.reader.readings import Roles
from certpri_core.errors import InputError
from certpri_core.io.tables.columns import Column, ColumnTable
from certpri_core.utils.phrases import quoted

_OPAQUE = re.compile(r"b[0-9a-f]{8}(-\d{4,}-[0-9a-f]{4})?", re.IGNORECASE)
_LABEL = re.compile(r"label(_\d+)?", re.IGNORECASE)  # a regression may have several outputs
_LABELERS = ("labeler", "annotator")
_OWN = ("id", "predicted", "batch", *_LABELERS)


def batch_mark(batch_id: str) -> str:
    return f"b{batch_id}"


def opaque_id(batch_id: str, row: int) -> str:
    """Return an id that says nothing of its input. With its checksum, a slip names no other."""
    stem = f"{batch_mark(batch_id)}-{row + 1:04d}"
    return f"{stem}-{zlib.crc32(stem.encode()) % 16**4:04x}"


def is_reserved(heading: str) -> bool:
    """Whether an input's own column needs another heading in a batch."""
    name = heading.strip().lower()
    return bool(_LABEL.fullmatch(name)) or name in _OWN


def without_numbered(labelers: list[str], indices: np.ndarray) -> list[str]:
    """Leave an input to its batch's labeler where Label Studio gives a user's number for a name.

    Only a further person on the same input keeps theirs, so that a disagreement shows.
    """
    numbers = [name.removeprefix("annotator ") for name in labelers]
    rows, first = list(zip(labelers, numbers, indices.tolist(), strict=True)), dict[int, str]()
    for _, number, index in rows:
        if number.isdecimal():
            first[index] = min(number, first.get(index, number), key=int)
    return [
        "" if first.get(index) == number else f"annotator {number}" if number.isdecimal() else name
        for name, number, index in rows
    ]


@dataclass(frozen=True)
class SentOut:
    """The inputs of a run's batches: by their opaque ids, and those sent under the run's own."""

    opaque: Mapping[str, int] = field(default_factory=dict)
    plain: Collection[int] = ()
    marks: Collection[str] = ()  # which stand in the column `batch` beside the run's own ids

    def id_column(self, table: ColumnTable) -> Column | None:
        """Return the column of opaque ids or of marks, if the table is a batch."""
        for column in table.columns:
            cells = [cell.strip().lower() for cell in column.sample]
            found = [each for each in map(_OPAQUE.fullmatch, cells) if each]
            if 2 * sum(bool(each[1]) or column.name == "batch" for each in found) > len(cells):
                if any(cell in self.opaque or cell in self.marks for cell in cells):
                    return column
                raise InputError(
                    f"{table.name} is a batch of another run, marked {quoted(cells[0])}. "
                    "Import it into the run that it came from."
                )
        return None

    def roles(self, table: ColumnTable) -> Roles:
        """Return a batch's roles, so that none of its inputs' columns is taken for one."""
        labels = [column for column in table.columns if _LABEL.fullmatch(column.name)]
        named = {c.name: c for c in table.columns if not (c.nameless or c.name == FRAME_INDEX)}
        key, roles = self.id_column(table), Roles()
        is_plain = key is None and self.plain and named.keys() <= {*_OWN, "label"}
        if not (labels and (key or is_plain)):
            return {}
        if (is_plain or key is named.get("batch")) and "id" in named:
            roles["id"] = (named["id"],)  # and not a shuffled frame's index
        labels.sort(key=lambda column: (len(column.name), column.name))
        who = [column for column in table.columns if column.name.lower() in _LABELERS]
        return roles | {"label": tuple(labels), "labeler": tuple(who[:1])}


class IdsWithBatches:
    """A run's ids, among which an opaque id finds its input too."""

    def __init__(self, ids: Ids, sent: SentOut) -> None:
        self.count, self._ids, self._opaque = ids.count, ids, sent.opaque

    def texts(self, indices: np.ndarray) -> list[str]:
        return self._ids.texts(indices)

    def find(self, texts: Sequence[str]) -> list[int | None]:
        pairs = zip(texts, self._ids.find(texts), strict=True)
        return [self._opaque.get(text.strip().lower(), found) for text, found in pairs]
