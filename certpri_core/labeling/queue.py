"""A run's queue, shared by every thread of a process."""

import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

from certpri_core.errors import StorageError
from certpri_core.labeling.actions import Action
from certpri_core.labeling.comparison_planner import ComparisonPlanner
from certpri_core.labeling.ledger import Ledger
from certpri_core.labeling.order_planner import OrderPlanner, Prober
from certpri_core.labeling.transaction import Picker, Transaction
from certpri_core.labeling.version_pairs import Standings
from certpri_core.options.policy import Policy
from certpri_core.rankers.active.serving_order import ServingOrder
from certpri_core.store import run_sql
from certpri_core.store.candidate_files import candidates_in
from certpri_core.store.label_sql import QueueRows
from certpri_core.store.report_sql import ReportRows
from certpri_core.store.stored_run import StoredRun

_BULK_ROWS = 1000
_BULK_PAUSE = 0.03


class Queue:
    _frozen: Ledger | None

    def __init__(
        self, run: StoredRun, queue_id: str, *, background: bool, prober: Prober | None = None
    ) -> None:
        self.run, self.id = run, queue_id
        self._new_planner = partial(OrderPlanner, run, background=background, prober=prober)
        self._lock = threading.RLock()
        self._forget()

    @contextmanager
    def rows(self) -> Iterator[ReportRows]:
        with self.run.database.read() as connection:
            yield ReportRows(connection, self.id)

    def ledger(self) -> Ledger:
        """Return the state of every input now, as a copy that later labels leave alone."""
        with self._lock:
            self._catch_up()
            if self._frozen is None or self._frozen.revision != self._ledger.revision:
                self._frozen = self._ledger.frozen()
            return self._frozen

    def fitted_order(self, ledger: Ledger | None = None) -> ServingOrder:
        return self._planner.fitted(ledger or self.ledger(), self.run.policy())

    def standings(self, ledger: Ledger) -> Standings:
        """Return how the run's candidates stand by the labels in `ledger`."""
        return self._comparing.standings(ledger, candidates_in(self.run.row()))

    @property
    def is_comparing(self) -> bool:
        """Whether the last picks were made for a comparison of versions."""
        return self._comparing.sampler is not None

    def record(self, actions: Sequence[Action]) -> None:
        """Store all of the actions, or none."""
        with self.change() as change:
            change.record_all(actions)

    def record_many(self, actions: Sequence[Action]) -> None:
        for part in _in_parts(len(actions)):
            self.record(actions[part])

    def apply_policy(self) -> None:
        """Ask for second labels, or stop asking, on what is labeled already."""
        with self.rows() as rows:
            indices = rows.answered()
        for part in _in_parts(len(indices)):
            with self.change() as change:
                change.derive(indices[part])

    def exchange(
        self,
        labeler: str,
        actions: Sequence[Action],
        count: int,
        chosen: Sequence[int] | None = None,
        row: Any = None,
    ) -> tuple[dict[str, str], list[int]]:
        """Store actions and lease the next inputs in one commit. Return refusals and inputs."""
        try:
            with self.picking(row) as (change, picker):
                refused = change.record(actions) if actions else {}
                if chosen is not None:
                    return refused, change.hold_chosen(labeler, chosen, count)
                return refused, change.hold(labeler, count, picker)
        except StorageError:
            raise
        except Exception:
            with self.change() as change:  # a fault in serving must not take the labels with it
                change.record(actions)
            raise

    @contextmanager
    def picking(self, row: Any = None) -> Iterator[tuple[Transaction, Picker]]:
        """Plan the next picks, and then lock the queue. `row` is the run's, if it was just read."""
        with self._lock:
            self._catch_up()
            row = row or self.run.row()
            order = self._planner.order(self._ledger, Policy(**row.policy))
            disagreements = self._comparing.plan(self._ledger, candidates_in(row))
            with self.change() as change:
                yield change, partial(order.pick, disagreements=disagreements)

    @contextmanager
    def change(self) -> Iterator[Transaction]:
        """Lock the queue for one transaction."""
        with self._lock:
            if not self._ledger.revision:  # the first reading is long, so keep it off the lock
                self._catch_up()
            served = None
            try:
                with self.run.database.write() as connection:
                    rows = QueueRows(connection, self.id)
                    rows.begin_change()
                    row = run_sql.get(connection, self.run.id)
                    self._refresh(rows)
                    served = self._ledger.served
                    yield Transaction(self.run, rows, self._ledger, Policy(**row.policy))
            except BaseException:
                if served not in (None, self._ledger.served):  # picks that were rolled back
                    self._forget()
                raise

    def _catch_up(self) -> None:
        with self.rows() as rows:
            self._refresh(rows)

    def _refresh(self, rows: QueueRows) -> None:
        if not self._ledger.refresh(rows):  # the order, too, counts on inputs staying taken
            self._forget()
            self._ledger.refresh(rows)

    def _forget(self) -> None:
        self._ledger = Ledger(self.run.queue_length())
        self._frozen = None
        self._planner = self._new_planner()
        self._comparing = ComparisonPlanner(self.run, self.id)


def _in_parts(count: int) -> Iterator[slice]:
    """Short transactions with pauses between, so that people can label during bulk work."""
    for start in range(0, count, _BULK_ROWS):
        if start:
            time.sleep(_BULK_PAUSE)
        yield slice(start, start + _BULK_ROWS)
