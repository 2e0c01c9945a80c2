"""Fill a new run's empty queue with an earlier run's labels, judged by the new predictions."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict
from itertools import compress

import numpy as np

from certpri_core.errors import InputError, NoSuchRun, warning
from certpri_core.labeling.actions import Event, Kind
from certpri_core.labeling.carry.event_translation import Translator
from certpri_core.labeling.carry.matching import (
    GONE,
    match_classes,
    match_inputs,
    row_number_warnings,
)
from certpri_core.labeling.carry.summary import NOT_THERE, OTHER_CONTENT, Carried
from certpri_core.labeling.import_history import PART
from certpri_core.labeling.open_run import OpenRun
from certpri_core.labeling.training_exports import known_exports, trained_inputs
from certpri_core.labeling.transaction import event_columns, task_columns
from certpri_core.labeling.verdict import Status, derive_all, standing
from certpri_core.rankers.active.serving_order import Pick, is_drawn
from certpri_core.store import run_sql
from certpri_core.store.label_sql import QueueRows
from certpri_core.store.stored_run import StoredRun
from certpri_core.tasks import Value
from certpri_core.utils.phrases import counted
from certpri_core.utils.progress_callback import ProgressCallback
from certpri_core.utils.user_text import storable

_ANSWERED = (Status.PASS, Status.BUG, Status.UNUSABLE, Status.DISPUTED)
_Row = tuple[Pick, str, Value | None, list[Event]]  # with its id, its prediction and its events


def earlier_run(run: StoredRun) -> OpenRun | None:
    """Return the run whose labels this one still has to take, if any."""
    wanted = run.row().sources.get("labels_from")
    if wanted is None or "carried" in wanted:
        return None
    earlier = OpenRun(run.database, wanted["run"])
    try:
        earlier.row()
    except NoSuchRun:
        raise InputError("The run that the labels were to come from has been deleted.") from None
    return earlier


class CarryOver:
    """It matches the inputs when it is made, and `store` writes everything or nothing."""

    def __init__(
        self, old: OpenRun, new: StoredRun, table: np.ndarray, report: ProgressCallback
    ) -> None:
        self._old, self._new, self._table, self._name = old, new, table, old.row().name
        classes, self._notes = match_classes(self._name, old.task, new.task)
        self._translator = Translator(old.task, new.task, classes)
        self._ledger = ledger = old.queue().ledger()
        trained = trained_inputs(old.queue(), new.row().sources["labels_from"]["trained_on"])
        self._trained = np.isin(np.arange(len(ledger.taken)), trained)
        self._exports, self._is_check = known_exports(old.queue()), ledger.chance > 0
        # Another version's run may have labeled and exported inputs that this one never served.
        served = np.r_[ledger.in_serving_order(), trained[~ledger.taken[trained]]]

        # A spot check stands for all inputs, so it holds only if every one of them is the same.
        may_count = self._is_check.any() and len(old.dataset) == len(new.dataset)
        wanted = np.arange(len(old.dataset)) if may_count else served
        self._places = np.full(len(ledger.taken), GONE)
        self._places[wanted] = match_inputs(old.dataset, new.dataset, wanted, report)
        self._notes += row_number_warnings(old.dataset, new.dataset)
        self._in_place = self._keep_checks(served, bool(may_count and self._places.min() >= 0))

        rest = served[self._in_place :]
        rest = rest[self._places[rest] >= 0]
        by_rank = rest[np.argsort(table["rank"][self._places[rest]])]
        self._order = np.r_[served[: self._in_place], by_rank]
        lost = self._places[np.isin(ledger.status, _ANSWERED) & (self._places < 0)]
        self._left = Counter(NOT_THERE if at == GONE else OTHER_CONTENT for at in lost)

    def store(self) -> None:
        new, policy, served, answered = self._new, self._new.policy(), 0, Counter[str]()
        with self._old.queue().rows() as old_rows, new.database.write() as connection:
            rows = QueueRows(connection, run_sql.queue_id(connection, new.id, simulated=False))
            rows.begin_change()
            for part in filter(None, self._parts(old_rows)):
                picks, ids, predicted, histories = map(list, zip(*part, strict=True))
                drawn = list(map(is_drawn, picks))
                verdicts = derive_all(ids, predicted, histories, new.task, policy, drawn)
                if events := [event for history in histories for event in history]:
                    rows.add_events(event_columns(events))
                columns = task_columns(picks, ids, predicted, verdicts)
                columns["position"] = list(range(served, served := served + len(picks)))
                rows.add_tasks([pick.index for pick in picks], columns)
                answered.update(compress(columns["reason"], np.isin(columns["status"], _ANSWERED)))
            for each in self._exports:  # so that they outlast the earlier run
                copied = ("run_name", "members", "with_checks", "created_at")
                rows.add_training_export(**{name: getattr(each, name) for name in copied})
            run_sql.lock(connection, new.id)
            sources = run_sql.get(connection, new.id).sources
            sources["labels_from"] |= {"carried": asdict(self._summary(answered)), "served": served}
            run_sql.change(connection, new.id, sources=sources)

    def _keep_checks(self, served: np.ndarray, same_inputs: bool) -> int:
        """Drop the spot checks that no longer count, and return how many inputs keep their place.

        A check rests on what had been served before it, so all of those do, labeled or not.
        """
        checks = served[self._is_check[served]]
        status, seen = self._ledger.status[checks], np.flatnonzero(self._trained[checks])
        start = len(checks) if not same_inputs else seen[-1] + 1 if len(seen) else 0
        self._is_check[checks[:start]] = False
        if dropped := int(np.isin(status[:start], _ANSWERED).sum()):
            why = "this version was trained on them" if same_inputs else "the inputs have changed"
            self._notes.append(
                f"As {why}, {counted(dropped, 'spot check')} of {self._name!r} cannot measure the "
                "accuracy. The estimate waits for new ones."
            )
        kept = checks[start:][status[start:] != Status.UNLABELED]
        return int(self._ledger.position[kept[-1]]) + 1 if len(kept) else 0

    def _parts(self, rows: QueueRows) -> Iterator[list[_Row]]:
        """Yield, in their new order, the inputs that have events, a place to keep or a mark."""
        for start in range(0, len(self._order), PART):
            indices = self._order[start : start + PART]
            states, histories = rows.tasks(indices), rows.events_of(indices)
            ids, part = map(storable, self._new.dataset.ids(self._places[indices])), []
            for index, name in zip(indices.tolist(), ids, strict=True):
                place = int(self._places[index])
                predicted = self._new.task.prediction(self._table["record"][place])
                events: list[Event] = []
                if index in states:
                    events, why = self._translator.events(
                        states[index], histories[index], predicted
                    )
                    self._left.update([why] if why else [])
                events = [each._replace(input_index=place, input_id=name) for each in events]
                in_place = 0 <= self._ledger.position[index] < self._in_place
                has_events = any(each.kind != Kind.UNDO for each in standing(events))
                if in_place or has_events or self._trained[index]:
                    part.append((self._pick(index, place, in_place), name, predicted, events))
            yield part

    def _pick(self, index: int, place: int, in_place: bool) -> Pick:
        if in_place and self._is_check[index]:
            draw = self._ledger.draws.get(index)
            return Pick(place, "check" if draw else "random", draw)
        return Pick(place, "trained" if self._trained[index] else "carried")

    def _summary(self, answered: Counter[str]) -> Carried:
        """`answered` counts the inputs that have a verdict, by why they were served."""
        notes, checks = list(self._notes), answered["check"] + answered["random"]
        if trained := answered["trained"]:
            notes.append(
                f"This version counts as trained on {counted(trained, 'label')}, which give "
                "it no estimate."
            )
        if not answered:
            notes.append(warning(f"No label of {self._name!r} was carried over."))
        return Carried(self._name, answered.total(), dict(self._left), checks, trained, notes)
