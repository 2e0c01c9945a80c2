"""One transaction on a queue: storing actions and handing out inputs."""

import time
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import fields
from itertools import compress
from operator import attrgetter
from typing import Any

import numpy as np

from certpri_core.errors import InputError
from certpri_core.labeling.actions import UNDOABLE, Action, Event, Kind
from certpri_core.labeling.ledger import Ledger
from certpri_core.labeling.verdict import Verdict, derive_all
from certpri_core.options.policy import Policy
from certpri_core.rankers.active.serving_order import Pick, is_drawn
from certpri_core.store.label_sql import NOT_SERVED, Columns, QueueRows
from certpri_core.store.stored_run import StoredRun
from certpri_core.tasks import Task, Value
from certpri_core.utils.user_text import clean_note, storable

Picker = Callable[[np.ndarray, int], Pick | None]  # as `ServingOrder.pick`


class Transaction:
    """The queue is locked for as long as this lives, and `ledger` is up to date."""

    def __init__(self, run: StoredRun, rows: QueueRows, ledger: Ledger, policy: Policy) -> None:
        self.run, self.rows, self.ledger, self.policy = run, rows, ledger, policy
        self.task = run.task
        self.now = time.time()

    def record(self, actions: Sequence[Action]) -> dict[str, str]:
        """Store the actions that are new, and return the reason for each one that was refused."""
        action_ids = (name for action in actions for name in (action.id, action.target) if name)
        known: dict[str, Any] = self.rows.actions(action_ids)
        ids = self._ids([a.index for a in actions if 0 <= a.index < len(self.ledger.taken)])
        accepted, refused = [], {}
        for action in actions:
            try:
                if action.id in known:
                    _check_repeat(action, known[action.id])
                    continue
                accepted.append(self._checked(action, known, ids))
                known[action.id] = accepted[-1]
            except InputError as error:
                refused[action.id] = str(error)
        if accepted:
            self._store(accepted)
        return refused

    def record_all(self, actions: Sequence[Action]) -> None:
        """Store the actions that are new, and end the transaction if any is refused."""
        if refused := self.record(actions):
            raise InputError(next(iter(refused.values())))

    def hold(self, labeler: str, count: int, picker: Picker) -> list[int]:
        """Renew a labeler's leases, and add inputs until they hold `count`."""
        held = self.rows.held_by(labeler)
        return self._lease(held + self.next_for(labeler, count - len(held), picker, held), labeler)

    def next_for(
        self, labeler: str, count: int, picker: Picker, but: Collection[int] = ()
    ) -> list[int]:
        """Return up to `count` inputs for a labeler: those that wait, and then new picks."""
        if count <= 0:
            return []
        waiting = self.rows.waiting_for(labeler, self.now, count + len(but))
        waiting = [index for index in waiting if index not in but][:count]
        fresh: list[Pick] = []
        while len(waiting) + len(fresh) < count:
            if (pick := picker(self.ledger.taken, self.ledger.served)) is None:
                break
            self.ledger.take(pick.index)
            fresh.append(pick)
        self._add_tasks(fresh, {})
        return waiting + [pick.index for pick in fresh]

    def hold_chosen(self, labeler: str, indices: Sequence[int], count: int) -> list[int]:
        """Lease up to `count` of `indices` that need this labeler and that nobody else holds."""
        tasks = self.rows.tasks(indices)
        free = [i for i in indices if i not in tasks or self._is_free(tasks[i], labeler)][:count]
        self.serve(free, "chosen")
        return self._lease(free, labeler)

    def serve(self, indices: Iterable[int], reason: str) -> None:
        """Give the next places in the serving order to those that have none, without a lease."""
        self._add_tasks(self._take(indices, reason), {})

    def give_back(self, indices: np.ndarray) -> None:
        """Take unlabeled inputs out of the serving order, so that the queue picks them anew.

        No spot check since could have drawn them, so those checks stop counting. If replacing
        the checks would take more labels than these inputs, or a slice's confirmation rests on
        the order, the inputs keep their places and are served first. `ledger` is left behind.
        """
        if not len(indices):
            return
        ledger, first = self.ledger, int(self.ledger.position[indices].min())
        since = ledger.in_serving_order()[first:]
        later = since[~np.isin(since, indices)].tolist()
        by_lot = ledger.draws.keys() | ledger.pair_draws.keys()
        drawn = [index for index in later if ledger.random_pick[index] or index in by_lot]
        confirmed = any(row.definition["moment"] > first for row in self.rows.confirmations())
        if confirmed or (drawn and len(later) >= len(indices)):
            return
        self._uncount([*indices.tolist(), *drawn])
        unserved: Columns = {
            "position": [NOT_SERVED] * len(indices),
            "barred": [None] * len(indices),
        }
        self.rows.change_tasks(indices.tolist(), unserved)
        self.rows.change_tasks(later, {"position": range(first, first + len(later))})

    def release(self, labeler: str) -> None:
        self.rows.lease(self.rows.held_by(labeler), None, 0.0)

    def derive(self, indices: Iterable[int]) -> None:
        """Bring these inputs' verdicts and leases in line with their events."""
        tasks = self.rows.tasks(indices)
        states, events = tasks.values(), self.rows.events_of(tasks)
        ids, predicted = [row.input_id for row in states], [row.predicted for row in states]
        histories, drawn = [events[i] for i in tasks], list(map(is_drawn, states))
        verdicts = derive_all(ids, predicted, histories, self.task, self.policy, drawn)
        kept = [
            state if verdict.barred is not None and state.holder not in verdict.barred else None
            for state, verdict in zip(states, verdicts, strict=True)
        ]
        leases: dict[str, list[Any]] = {
            "holder": [None if state is None else state.holder for state in kept],
            "lease_until": [0.0 if state is None else state.lease_until for state in kept],
        }
        self.rows.change_tasks(list(tasks), _columns(verdicts) | leases)

    def _uncount(self, indices: list[int]) -> None:
        cleared = {"reason": "uncounted", "draw": None, "pair_draw": None}
        self.rows.change_tasks(indices, {k: [cell] * len(indices) for k, cell in cleared.items()})

    def _checked(self, action: Action, known: dict[str, Any], ids: dict[int, str]) -> Event:
        ledger, target = self.ledger, None
        if action.index not in ids:
            raise InputError(f"This run has no input number {action.index}.")
        if action.source == "desk" and not (
            ledger.taken[action.index] or ledger.given_back[action.index]
        ):
            raise InputError("This input was never shown at a desk.")
        if action.kind == Kind.UNDO:
            target, undone = action.target, known.get(action.target or "")
            if undone is None or undone.kind not in UNDOABLE or not _same_author(action, undone):
                raise InputError("Only your own label or skip of this input can be undone.")
        return Event(
            action.id,
            int(action.index),
            ids[action.index],
            action.kind.value,
            action.labeler,
            checked_value(action, self.task),
            clean_note(action.note),
            target,
            action.source,
            bool(action.blind),
            action.seconds,
            self.now,
        )

    def _store(self, events: list[Event]) -> None:
        self.rows.add_events(event_columns(events))
        indices = [event.input_index for event in events]
        histories = defaultdict(list)
        for event in events:
            histories[event.input_index].append(event)
        served = list(compress(indices, self.ledger.taken[indices]))
        reason = "imported" if events[0].source == "import" else "chosen"
        self._add_tasks(self._take(indices, reason), histories)
        self.derive(served)
        for event in events:
            if event.target and event.source != "import":  # it is back on this person's screen
                self.hold_chosen(event.labeler, [event.input_index], 1)

    def _take(self, indices: Iterable[int], reason: str) -> list[Pick]:
        fresh = [int(index) for index in dict.fromkeys(indices) if not self.ledger.taken[index]]
        for index in fresh:
            self.ledger.take(index)
        return [Pick(index, reason) for index in fresh]

    def _add_tasks(self, picks: list[Pick], histories: Mapping[int, list[Event]]) -> None:
        """Write the rows of inputs that were just taken. They have no other standing events."""
        if not picks:
            return
        indices = [pick.index for pick in picks]
        events = [histories.get(index, ()) for index in indices]
        unread = self._ids([index for index in indices if index not in histories])
        ids = [
            own[0].input_id if own else unread[i] for i, own in zip(indices, events, strict=True)
        ]
        predicted = list(map(self.task.prediction, self.run.table()["record"][indices]))
        verdicts = derive_all(
            ids, predicted, events, self.task, self.policy, [*map(is_drawn, picks)]
        )
        columns = task_columns(picks, ids, predicted, verdicts)
        self.rows.remove_tasks(list(compress(indices, self.ledger.given_back[indices])))
        self.rows.add_tasks(indices, columns | {"position": self.ledger.position[indices].tolist()})

    def _ids(self, indices: list[int]) -> dict[int, str]:
        names = self.run.dataset.ids(np.array(indices)) if indices else []
        return dict(zip(indices, map(storable, names), strict=True))

    def _is_free(self, state: Any, labeler: str) -> bool:
        wanted = state.barred is not None and labeler not in state.barred
        return wanted and (state.holder == labeler or state.lease_until < self.now)

    def _lease(self, indices: list[int], labeler: str) -> list[int]:
        self.rows.lease(indices, labeler, self.now + self.policy.lease_seconds)
        return indices


def task_columns(
    picks: list[Pick], ids: list[str], predicted: list[Value | None], verdicts: list[Verdict]
) -> dict[str, list[Any]]:
    """Return the rows of inputs that are new in the queue, apart from their positions."""
    return _columns(verdicts) | {
        "input_id": ids,
        "predicted": predicted,
        "reason": [pick.reason for pick in picks],
        "draw": [pick.draw and pick.draw._asdict() for pick in picks],
        "pair_draw": [pick.pair_draw and pick.pair_draw._asdict() for pick in picks],
        "lease_until": [0.0] * len(picks),
    }


def event_columns(events: Sequence[Event]) -> Columns:
    return dict(zip(Event._fields, zip(*events, strict=True), strict=True))


def checked_value(action: Action, task: Task) -> Value | None:
    """Return the value to store for an action, or refuse an answer that the task cannot take."""
    if action.kind == Kind.LABEL or (action.kind == Kind.DECISION and action.value is not None):
        return task.parse(action.value)
    if action.kind == Kind.WRONG and task.unnamed_error is None:
        raise InputError(
            f"A {task.name} run needs the label itself, since its exports could not tell "
            '"wrong" from the empty set. Give the classes that apply, or skip the input.'
        )
    if action.kind == Kind.WRONG and action.blind:
        raise InputError("A hidden prediction cannot be called wrong. Give the label, or skip.")
    return None


def _same_author(action: Action, earlier: Any) -> bool:
    """Return whether the same labeler did both actions, and to the same input."""
    return (earlier.input_index, earlier.labeler) == (action.index, action.labeler)


def _check_repeat(action: Action, earlier: Any) -> None:
    if not _same_author(action, earlier) or earlier.kind != action.kind:
        raise InputError(f"The action id {action.id!r} was already used for something else.")


def _columns(verdicts: list[Verdict]) -> dict[str, list[Any]]:
    columns = {each.name: list(map(attrgetter(each.name), verdicts)) for each in fields(Verdict)}
    return columns | {"status": list(map(int, columns["status"]))}
