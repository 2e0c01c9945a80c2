"""List a queue's imports, and undo one.

An import is known by its events' action ids, such as "import-3fa9c2d1-17". The first of them ends
in the file's name. Imports of earlier releases have random ids, so they are not listed.
"""

import secrets
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from certpri_core.errors import InputError
from certpri_core.labeling.actions import Action, Kind
from certpri_core.labeling.batch_records import hold_again
from certpri_core.labeling.queue import Queue
from certpri_core.store.report_sql import ReportRows
from certpri_core.utils.phrases import quoted

PART = 500  # events at a time; more would outlive the garbage collector's cheap passes
_PREFIX, _ID_LENGTH = "import-", 8
_LONGEST_NAME = 120  # a desk can undo an action whose id has up to 200 characters


@dataclass(frozen=True)
class PastImport:
    """One import of labels.

    Attributes:
        id: Its id, by which it can be undone.
        name: The file's name.
        at: When it was stored, in seconds since 1970.
        labels: The number of labels that it added or replaced.
        labelers: The names under which it stored them.
        undone: Whether all of them have been undone.
    """

    id: str
    name: str
    at: float
    labels: int
    labelers: list[str]
    undone: bool


def new_import_id() -> str:
    return secrets.token_hex(_ID_LENGTH // 2)


def action_ids(import_id: str, file_name: str) -> Iterator[str]:
    """Yield the ids for an import's actions."""
    name = "".join(char if char.isprintable() else "\ufffd" for char in file_name[:_LONGEST_NAME])
    yield f"{_PREFIX}{import_id}-0:{name}"
    yield from (f"{_PREFIX}{import_id}-{number}" for number in count(1))


def imports_of(queue: Queue) -> list[PastImport]:
    """Return the imports that stored anything, newest first."""
    with queue.rows() as rows:
        return _imports(rows)


def undo_import(queue: Queue, import_id: str | None = None) -> int:
    """Undo all of an import's labels or none, and return their number.

    Without an id it takes the latest import that stands. The answers that the import replaced
    count again, and those given since stay.
    """
    with queue.change() as change:
        rows = ReportRows(change.rows.connection, queue.id)
        labels = rows.standing_imported(f"{_PREFIX}{_chosen(_imports(rows), import_id)}-")
        ids = map(f"undo-{new_import_id()}-{{}}".format, count())
        for start in range(0, len(labels), PART):
            change.record_all(
                [
                    Action(index, Kind.UNDO, labeler, target=target, source="import", id=next(ids))
                    for index, labeler, target in labels[start : start + PART]
                ]
            )
        hold_again(rows, {row[0] for row in labels})
        untouched = rows.untouched("imported", [kind for kind in Kind if kind != Kind.UNDO])
        change.give_back(np.intersect1d(np.array(untouched, int), [row[0] for row in labels]))
    return len(labels)


def _imports(rows: ReportRows) -> list[PastImport]:
    by_import = defaultdict(list)
    for group in rows.imported(_PREFIX, len(_PREFIX) + _ID_LENGTH):
        by_import[group.start.removeprefix(_PREFIX)].append(group)
    return [
        PastImport(
            id=import_id,
            name=rows.action_id(groups[0].first).partition(":")[2],
            at=groups[0].at,
            labels=sum(group.labels for group in groups),
            labelers=sorted(group.labeler for group in groups),
            undone=not any(group.standing for group in groups),
        )
        for import_id, groups in reversed(by_import.items())
    ]


def _chosen(imports: list[PastImport], import_id: str | None) -> str:
    for each in imports:
        if import_id in (None, each.id) and not each.undone:
            return each.id
        if import_id == each.id:
            raise InputError(f"The import {each.id} has been undone already.")
    if import_id is None:
        raise InputError("This run has no import that can be undone.")
    raise InputError(f"This run has no import with the id {quoted(import_id)}.")
