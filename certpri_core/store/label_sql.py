"""The SQL behind labeling: leases, events, verdicts, batches and the confirmations of slices.

Statements are built once, since building one costs more than running it. Rows are written by
columns, straight through the driver, since SQLAlchemy's work on each costs more than storing it.
"""

import json
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import repeat
from typing import Any

from sqlalchemy import Connection, Row, Table, bindparam, delete, func, select, update

from certpri_core.errors import NoSuchRun
from certpri_core.store.schema import (
    Json,
    batches,
    events,
    queues,
    slice_samples,
    tasks,
    training_exports,
)

NOT_SERVED = -1  # also the position in a row whose input was given back to the queue

Columns = Mapping[str, Sequence[Any]]  # of plain Python values, and all of one length

_TASK = tasks.c.queue_id == bindparam("queue")
_EVENT = events.c.queue_id == bindparam("queue")
_KEYS: Any = bindparam("keys", expanding=True)
_MAX_KEYS = 500
_BULK_EVENTS, _BULK_CACHE_KIB = 2000, 65_536
_READ_AT_ONCE = 5000

_QUEUE = queues.c.id == bindparam("queue")
_BEGIN = update(queues).where(_QUEUE).values(revision=queues.c.revision + 1)
_REVISION = select(queues.c.revision).where(_QUEUE)
_CHANGED = select(
    *tasks.c["input_index", "revision", "position", "status", "error", "labeled_at", "reason"],
    *tasks.c["draw", "pair_draw"],
).where(_TASK, tasks.c.revision > bindparam("after"))
_TASKS = select(tasks).where(_TASK, tasks.c.input_index.in_(_KEYS), tasks.c.position != NOT_SERVED)
_REMOVE = delete(tasks).where(_TASK, tasks.c.input_index == bindparam("key"))
_MINE = (_TASK, tasks.c.holder == bindparam("who"))
_HELD = select(*tasks.c["position", "input_index"]).where(*_MINE)
_FIRST_GROUP = select(func.min(tasks.c.barred)).where(_TASK, tasks.c.barred.is_not(None))
_NEXT_GROUP = _FIRST_GROUP.where(tasks.c.barred > bindparam("group"))
_WAITING = (
    select(*tasks.c["position", "input_index"])
    .where(_TASK, tasks.c.barred == bindparam("group"), tasks.c.lease_until < bindparam("now"))
    .order_by(tasks.c.position)
    .limit(bindparam("most"))
)
_EVENTS = select(events).where(_EVENT, events.c.input_index.in_(_KEYS))
_ACTIONS = select(events).where(_EVENT, events.c.action_id.in_(_KEYS))


class QueueRows:
    """Reads and writes one queue's rows through one connection."""

    def __init__(self, connection: Connection, queue_id: str) -> None:
        self.connection, self.queue_id = connection, queue_id
        self.revision = 0
        self._events_added, self._tune_after = 0, _BULK_EVENTS
        self._mark = "?" if connection.dialect.paramstyle == "qmark" else "%s"

    def begin_change(self) -> None:
        """Lock the queue until the transaction ends, so that revisions commit in order."""
        self._run(_BEGIN)
        revision = self._run(_REVISION).scalar()  # SQLite has no RETURNING before 3.35
        if revision is None:
            raise NoSuchRun
        self.revision = revision

    def changed_since(self, revision: int) -> Iterator[Sequence[Row[Any]]]:
        """Yield the rows that changed, a part at a time."""
        with self._run(_CHANGED, after=revision) as result:
            yield from result.partitions(_READ_AT_ONCE)

    def tasks(self, indices: Iterable[int]) -> dict[int, Row[Any]]:
        return {row.input_index: row for row in self._with_keys(_TASKS, map(int, indices))}

    def add_tasks(self, indices: Sequence[int], columns: Columns) -> None:
        revisions = [self.revision] * len(indices)
        self._insert(tasks, {**columns, "input_index": indices, "revision": revisions})

    def remove_tasks(self, indices: Sequence[int]) -> None:
        """Make room for new rows. No ledger would notice a row that is only removed."""
        if indices:
            self.connection.execute(_REMOVE, [{"queue": self.queue_id, "key": i} for i in indices])

    def change_tasks(self, indices: Sequence[int], columns: Columns) -> None:
        self._update(indices, {**columns, "revision": [self.revision] * len(indices)})

    def lease(self, indices: Sequence[int], holder: str | None, until: float) -> None:
        count = len(indices)
        self._update(indices, {"holder": [holder] * count, "lease_until": [until] * count})

    def held_by(self, labeler: str) -> list[int]:
        return [index for _, index in sorted(self._run(_HELD, who=labeler))]

    def waiting_for(self, labeler: str, now: float, most: int) -> list[int]:
        """Return the served inputs that still need someone, are free, and may go to this labeler.

        It steps from one set of barred names to the next along the index, so that a labeler's own
        thousands of labels that await a second label are never scanned.
        """
        found: list[Any] = []
        group = self._run(_FIRST_GROUP).scalar()
        while group is not None:
            if labeler not in group:
                found += self._run(_WAITING, group=group, now=now, most=most)
            group = self._run(_NEXT_GROUP, group=group).scalar()
        return [index for _, index in sorted(found)[:most]]

    def add_events(self, columns: Columns) -> None:
        self._insert(events, columns)
        self._events_added += len(columns["action_id"])
        if self._events_added > self._tune_after:
            self._tune_after *= 4
            self._tune_for_bulk()

    def events_of(self, indices: Iterable[int]) -> dict[int, list[Row[Any]]]:
        grouped = defaultdict(list)
        for row in sorted(self._with_keys(_EVENTS, map(int, indices)), key=lambda row: row.id):
            grouped[row.input_index].append(row)
        return grouped

    def actions(self, action_ids: Iterable[str]) -> dict[str, Row[Any]]:
        return {row.action_id: row for row in self._with_keys(_ACTIONS, action_ids)}

    def add_confirmation(self, **columns: Any) -> None:
        self._add_row(slice_samples, columns)

    def confirmations(self) -> Sequence[Row[Any]]:
        return self._own_rows(slice_samples, "id")

    def add_batch(self, **columns: Any) -> None:
        self._add_row(batches, columns)

    def batches(self) -> Sequence[Row[Any]]:
        return self._own_rows(batches, "created_at")

    def change_batch(self, batch_id: str, **columns: Any) -> None:
        self.connection.execute(update(batches).where(batches.c.id == batch_id).values(columns))

    def add_training_export(self, **columns: Any) -> None:
        self._add_row(training_exports, columns)

    def training_exports(self) -> Sequence[Row[Any]]:
        return self._own_rows(training_exports, "id")

    def _add_row(self, table: Table, columns: dict[str, Any]) -> None:
        row = {"created_at": time.time(), **columns}
        self._insert(table, {name: [value] for name, value in row.items()})

    def _own_rows(self, table: Table, order: str) -> Sequence[Row[Any]]:
        own = select(table).where(table.c.queue_id == self.queue_id)
        return self.connection.execute(own.order_by(table.c[order])).all()

    def _tune_for_bulk(self) -> None:
        if self.connection.dialect.name == "sqlite":  # the indexes outgrow its 2 MB of cache
            self.connection.exec_driver_sql(f"PRAGMA cache_size = -{_BULK_CACHE_KIB}")
        else:  # while PostgreSQL takes the queue to be small, it reads all of it for each look-up
            self.connection.exec_driver_sql("ANALYZE (SKIP_LOCKED) events, tasks")

    def _run(self, statement: Any, **values: Any) -> Any:
        return self.connection.execute(statement, {"queue": self.queue_id, **values})

    def _with_keys(self, statement: Any, keys: Iterable[Any]) -> Iterator[Row[Any]]:
        unique = list(set(keys))
        for start in range(0, len(unique), _MAX_KEYS):
            yield from self._run(statement, keys=unique[start : start + _MAX_KEYS])

    def _insert(self, table: Table, columns: Columns) -> None:
        # Python's sqlite3 is slow to bind None, and a column that is left out is null anyway.
        given = {name: cells for name, cells in columns.items() if cells.count(None) < len(cells)}
        if given:
            names = ", ".join(f'"{name}"' for name in (*given, "queue_id"))
            marks = ", ".join([self._mark] * (len(given) + 1))
            self._write(f"INSERT INTO {table.name} ({names}) VALUES ({marks})", table, given)

    def _update(self, indices: Sequence[int], columns: Columns) -> None:
        if indices:
            changes = ", ".join(f'"{name}" = {self._mark}' for name in columns)
            row = f"input_index = {self._mark} AND queue_id = {self._mark}"
            keyed = {**columns, "input_index": indices}
            self._write(f"UPDATE tasks SET {changes} WHERE {row}", tasks, keyed)

    def _write(self, sql: str, table: Table, columns: Columns) -> None:
        """Run `sql` for each row of the columns, with the queue's id as its last parameter."""
        stored = [
            _as_json(cells) if isinstance(table.c[name].type, Json) else cells
            for name, cells in columns.items()
        ]
        self.connection.exec_driver_sql(sql, list(zip(*stored, repeat(self.queue_id))))


def _as_json(cells: Sequence[Any]) -> list[str | None]:
    """Encode each distinct value once, since most columns hold only a few."""
    keys = list(map(repr, cells))
    distinct = dict(zip(keys, cells, strict=True))
    texts = {key: json.dumps(value) for key, value in distinct.items() if value is not None}
    return list(map(texts.get, keys))
