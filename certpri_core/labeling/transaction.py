"""One transaction on a queue: storing actions and handing out inputs."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from certpri_core.errors import InputError
from certpri_core.labeling.actions import UNDOABLE, Action, Kind
from certpri_core.labeling.ledger import Ledger
from certpri_core.labeling.verdict import Verdict, derive
from certpri_core.options.policy import Policy
from certpri_core.rankers.active.serving_order import Pick, ServingOrder
from certpri_core.store.label_sql import QueueRows
from certpri_core.store.stored_run import StoredRun
from certpri_core.utils.user_text import clean_note, storable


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
        accepted, refused = [], {}
        for action in actions:
            try:
                if action.id in known:
                    _check_repeat(action, known[action.id])
                    continue
                accepted.append(self._checked(action, known))
                known[action.id] = accepted[-1]
            except InputError as error:
                refused[action.id] = str(error)
        if accepted:
            self._store(accepted)
        return refused

    def hold(self, labeler: str, count: int, order: ServingOrder) -> list[int]:
        """Renew a labeler's leases, and add inputs until they hold `count`."""
        held = self.rows.held_by(labeler)
        if len(held) < count:
            waiting = self.rows.waiting_for(labeler, self.now, count)
            held += [index for index in waiting if index not in held][: count - len(held)]
        fresh: list[Pick] = []
        while len(held) + len(fresh) < count:
            pick = order.pick(self.ledger.taken, self.ledger.served)
            if pick is None:
                break
            self.ledger.take(pick.index)
            fresh.append(pick)
        self._add_tasks(fresh)
        return self._lease(held + [pick.index for pick in fresh], labeler)

    def hold_chosen(self, labeler: str, indices: Sequence[int], count: int) -> list[int]:
        """Lease up to `count` of `indices` that need this labeler and that nobody else holds."""
        tasks = self.rows.tasks(indices)
        free = [i for i in indices if i not in tasks or self._is_free(tasks[i], labeler)][:count]
        self.serve(free, "chosen")
        return self._lease(free, labeler)

    def serve(self, indices: Iterable[int], reason: str) -> None:
        """Give the next places in the serving order to those that have none, without a lease."""
        fresh = [int(index) for index in dict.fromkeys(indices) if not self.ledger.taken[index]]
        for index in fresh:
            self.ledger.take(index)
        self._add_tasks([Pick(index, reason) for index in fresh])

    def release(self, labeler: str) -> None:
        self.rows.lease(self.rows.held_by(labeler), None, 0.0)

    def derive(self, indices: Iterable[int]) -> None:
        """Bring these inputs' verdicts and leases in line with their events."""
        tasks = self.rows.tasks(indices)
        events = self.rows.events_of(tasks)
        changes = {}
        for index, state in tasks.items():
            verdict = derive(state.input_id, state.predicted, events[index], self.task, self.policy)
            keeps = verdict.barred is not None and state.holder not in verdict.barred
            changes[index] = vars(verdict) | {
                "holder": state.holder if keeps else None,
                "lease_until": state.lease_until if keeps else 0.0,
            }
        self.rows.change_tasks(changes)

    def _checked(self, action: Action, known: dict[str, Any]) -> Action:
        if not 0 <= action.index < len(self.ledger.taken):
            raise InputError(f"This run has no input number {action.index}.")
        if action.source == "desk" and not self.ledger.taken[action.index]:
            raise InputError("This input was never shown at a desk.")
        if action.kind == Kind.UNDO:
            target = known.get(action.target or "")
            if target is None or target.kind not in UNDOABLE or not _same_author(action, target):
                raise InputError("Only your own label or skip of this input can be undone.")
        if action.kind == Kind.WRONG and self.task.unnamed_error is None:
            raise InputError(
                f"A {self.task.name} run needs the label itself, since its exports could not tell "
                '"wrong" from the empty set. Give the classes that apply, or skip the input.'
            )
        if action.kind == Kind.WRONG and action.blind:
            raise InputError("A hidden prediction cannot be called wrong. Give the label, or skip.")
        decides = action.kind == Kind.DECISION and action.value is not None
        valued = action.kind == Kind.LABEL or decides
        return replace(
            action,
            value=self.task.parse(action.value) if valued else None,
            note=clean_note(action.note),
            target=action.target if action.kind == Kind.UNDO else None,
        )

    def _store(self, actions: list[Action]) -> None:
        indices = [action.index for action in actions]
        self.serve(indices, "imported" if actions[0].source == "import" else "chosen")
        ids = self._ids(indices)
        events = [_event(action, name, self.now) for action, name in zip(actions, ids, strict=True)]
        self.rows.add_events(events)
        self.derive(indices)
        for action in actions:
            if action.kind == Kind.UNDO:  # the input is back on this person's screen
                self.hold_chosen(action.labeler, [action.index], 1)

    def _add_tasks(self, picks: list[Pick]) -> None:
        if not picks:
            return
        indices = [pick.index for pick in picks]
        predicted = map(self.task.prediction, self.run.table()["record"][indices])
        self.rows.add_tasks(
            [
                vars(Verdict(barred=[]))
                | {"input_index": pick.index, "input_id": name, "predicted": value}
                | {"position": int(self.ledger.position[pick.index]), "reason": pick.reason}
                | {"draw": pick.draw and pick.draw._asdict(), "lease_until": 0.0}
                for pick, name, value in zip(picks, self._ids(indices), predicted, strict=True)
            ]
        )

    def _ids(self, indices: list[int]) -> list[str]:
        return [storable(name) for name in self.run.dataset.ids(np.array(indices))]

    def _is_free(self, state: Any, labeler: str) -> bool:
        wanted = state.barred is not None and labeler not in state.barred
        return wanted and (state.holder == labeler or state.lease_until < self.now)

    def _lease(self, indices: list[int], labeler: str) -> list[int]:
        self.rows.lease(indices, labeler, self.now + self.policy.lease_seconds)
        return indices


def _same_author(action: Action, earlier: Any) -> bool:
    """Return whether the same labeler did both actions, and to the same input."""
    index = earlier.index if isinstance(earlier, Action) else earlier.input_index
    return (index, earlier.labeler) == (action.index, action.labeler)


def _check_repeat(action: Action, earlier: Any) -> None:
    if not _same_author(action, earlier) or earlier.kind != action.kind:
        raise InputError(f"The action id {action.id!r} was already used for something else.")


def _event(action: Action, input_id: str, now: float) -> dict[str, Any]:
    row = dict(vars(action), input_id=input_id, at=now, kind=action.kind.value)
    row["action_id"], row["input_index"] = row.pop("id"), row.pop("index")
    return row
