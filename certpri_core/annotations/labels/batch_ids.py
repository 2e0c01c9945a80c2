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

_OPAQUE = re.compile(r"b[0-9a-f]{8}-\d{4,}-[0-9a-f]{4}", re.IGNORECASE)
_LABEL = re.compile(r"label(_\d+)?", re.IGNORECASE)  # a regression may have several outputs
_LABELERS = ("labeler", "annotator")
_OWN = ("id", "predicted", *_LABELERS)


def opaque_id(batch_id: str, row: int) -> str:
    """Return an id that says nothing of its input. With its checksum, a slip names no other."""
    stem = f"b{batch_id}-{row + 1:04d}"
    return f"{stem}-{zlib.crc32(stem.encode()) % 16**4:04x}"


def is_reserved(heading: str) -> bool:
    """Whether an input's own column needs another heading in a batch."""
    name = heading.strip().lower()
    return bool(_LABEL.fullmatch(name)) or name in _OWN


def without_numbered(labelers: list[str], indices: np.ndarray) -> list[str]:
    """Leave an input to its batch's labeler where Label Studio gives a user's number for a name.

    Only a further person on the same input keeps theirs, so that a disagreement shows.
    """
    names, first = [], dict[int, str]()
    for name, index in zip(labelers, indices.tolist(), strict=True):
        if (number := name.removeprefix("annotator ")).isdecimal():
            name = "" if first.setdefault(index, number) == number else f"annotator {number}"
        names.append(name)
    return names


@dataclass(frozen=True)
class SentOut:
    """The inputs of a run's batches: by their opaque ids, and those sent under the run's own."""

    opaque: Mapping[str, int] = field(default_factory=dict)
    plain: Collection[int] = ()

    def id_column(self, table: ColumnTable) -> Column | None:
        """Return the column of opaque ids, if the table is a batch."""
        for column in table.columns:
            cells = [cell.strip().lower() for cell in column.sample]
            if 2 * sum(bool(_OPAQUE.fullmatch(cell)) for cell in cells) > len(cells):
                if any(cell in self.opaque for cell in cells):
                    return column
                raise InputError(
                    f"{table.name} is a batch of another run, with ids like {quoted(cells[0])}. "
                    "Import it into the run that it came from."
                )
        return None

    def roles(self, table: ColumnTable) -> Roles:
        """Return a batch's roles, so that none of its inputs' columns is taken for one."""
        labels = [column for column in table.columns if _LABEL.fullmatch(column.name)]
        if self.id_column(table) is None or not labels:
            named = {c.name: c for c in table.columns if not (c.nameless or c.name == FRAME_INDEX)}
            is_plain = self.plain and {"id", "label"} <= named.keys() <= {*_OWN, "label"}
            return {"id": (named["id"],)} if is_plain else {}  # and not a shuffled frame's index
        labels.sort(key=lambda column: (len(column.name), column.name))
        who = [column for column in table.columns if column.name.lower() in _LABELERS]
        return {"label": tuple(labels), "labeler": tuple(who[:1])}


class IdsWithBatches:
    """A run's ids, among which an opaque id finds its input too."""

    def __init__(self, ids: Ids, sent: SentOut) -> None:
        self.count, self._ids, self._opaque = ids.count, ids, sent.opaque

    def texts(self, indices: np.ndarray) -> list[str]:
        return self._ids.texts(indices)

    def find(self, texts: Sequence[str]) -> list[int | None]:
        pairs = zip(texts, self._ids.find(texts), strict=True)
        return [self._opaque.get(text.strip().lower(), found) for text, found in pairs]
