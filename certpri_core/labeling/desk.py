"""One labeler's view of a queue. Nothing here shows ground truth, or an id that could hold it."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from certpri_core.datasets.prepared.dataset import Dataset
from certpri_core.datasets.shared_types import Preview
from certpri_core.errors import DamagedFile, InputError
from certpri_core.labeling.actions import ANSWERS, UNDOABLE, Action, Kind
from certpri_core.labeling.queue import Queue
from certpri_core.labeling.verdict import has_decision, standing
from certpri_core.options.policy import Policy
from certpri_core.store.deleted_runs import notices_deletion
from certpri_core.store.stored_run import StoredRun
from certpri_core.tasks import Value, typed_numbers

MAX_HELD = 100
MAX_EXAMPLES = 4
HISTORY_PAGE = 24


@dataclass(frozen=True)
class Item:
    """An input to label.

    Attributes:
        id: The input's id, which `Run.label` takes.
        index: Its position among the run's inputs, from 0.
        predicted: The model's prediction, or None if it has none or the label is to be blind.
        confidence: The model's confidence in that prediction, where it has one.
    """

    id: str
    index: int
    predicted: Value | None
    confidence: float | None


def marked_preview(run: StoredRun, index: int) -> Preview:
    """Return an input's preview, with the `part` that the model gets if that is not all of it."""
    preview = run.dataset.preview(index)
    part = run.dataset.seen_part(index) if run.facts.has_model else None
    return preview if part is None else preview | {"part": part}


def plausible_ranges(run: StoredRun) -> list[dict[str, float]] | None:
    """Return each output's range of predictions (`low`, `high`) and labels (`least`, `most`).

    A label further out than the predictions' whole span is more likely a typing mistake.
    """
    if run.task.has_classes:
        return None
    predicted = run.task.predictions(run.table()["record"])
    predicted = predicted[run.task.is_known(predicted)]
    if not len(predicted):
        return None
    low, high = predicted.min(axis=0), predicted.max(axis=0)
    room = np.maximum(high - low, 3 * run.settings.scoring.bug_tolerance)
    rows = np.stack([low, high, low - room, high + room], axis=1).tolist()
    names = ("low", "high", "least", "most")
    return [dict(zip(names, row, strict=True)) for row in rows]


@notices_deletion("run")
class Desk:
    """What one labeler can see and do in a run. Get it from `Run.desk`."""

    def __init__(self, queue: Queue, labeler: str) -> None:
        self.queue, self.labeler, self.run = queue, labeler, queue.run
        self.task = queue.run.task

    def next_item(self) -> Item | None:
        row = self.run.row()
        _, held = self.queue.exchange(self.labeler, [], 1, row=row)
        if not held:
            return None
        with self.queue.rows() as rows:
            state = rows.tasks(held[:1])[held[0]]
        [input_id] = self.run.dataset.ids(np.array(held[:1]))
        if state.predicted is None or self._is_blind(state, Policy(**row.policy)):
            return Item(input_id, state.input_index, None, None)
        confidence = self.task.confidence(self.run.table()["record"][state.input_index])
        return Item(input_id, state.input_index, state.predicted, confidence)

    def undo(self) -> str | None:
        with self.queue.rows() as rows:
            last = rows.own_events(self.labeler, UNDOABLE, 1)
        if not last:
            return None
        undo = Action(last[0].input_index, Kind.UNDO, self.labeler, target=last[0].action_id)
        self.queue.record([undo])
        return last[0].input_id

    def sync(
        self,
        actions: Sequence[Action],
        count: int,
        have: Sequence[int] = (),
        chosen: Sequence[int] | None = None,
    ) -> dict[str, Any]:
        """Store a browser's actions and lease it `count` inputs. All not refused are on disk."""
        if any(a.labeler != self.labeler or a.kind not in (*UNDOABLE, Kind.UNDO) for a in actions):
            raise InputError("A desk stores only its own labeler's labels, skips and undos.")
        if chosen is not None and not all(0 <= index < self.run.facts.inputs for index in chosen):
            raise InputError("The selection names an input that this run does not have.")
        row = self.run.row()
        policy, count = Policy(**row.policy), 0 if row.archived else min(count, MAX_HELD)
        refused, held = self.queue.exchange(self.labeler, actions, count, chosen, row)
        if row.archived:  # what was on its way is stored, and the desk then closes
            held = []
        reply = {
            "refused": refused,
            "overruled": self._decided([a.index for a in actions if a.id not in refused]),
            "held": held,
            "cards": self._cards([index for index in held if index not in have], policy),
            "archived": row.archived,
            "blind": policy.blind or self.queue.is_comparing,
            "guidelines": policy.guidelines,
            "lease_seconds": policy.lease_seconds,
        }
        if not held:
            with self.queue.rows() as rows:
                reply["held_by_others"] = rows.count_held(time.time(), but=self.labeler)
        return reply

    def history(self, before: int | None = None) -> list[dict[str, Any]]:
        """Return a page of this labeler's own actions, newest first, each with its card.

        Each also has the labeler's earlier action that it `corrects`, if any, and says whether a
        lead has `decided` its input.
        """
        with self.queue.rows() as rows:
            events = rows.own_events(self.labeler, UNDOABLE, HISTORY_PAGE, before)
            indices = [event.input_index for event in events]
            histories = rows.events_of(indices)
        page = []
        for event, card in zip(events, self._cards(indices, self.run.policy()), strict=True):
            others = histories[event.input_index]
            own = [e for e in standing(others) if e.labeler == self.labeler and e.kind in UNDOABLE]
            earlier = [_plain(each) for each in own if each.id < event.id]
            more = {"corrects": earlier[-1] if earlier else None, "decided": has_decision(others)}
            page.append(_plain(event) | more | {"card": card})
        return page

    def scheme(self) -> dict[str, Any]:
        """Return what a browser needs to know to take this run's labels."""
        task = self.task
        is_binary = task.one_class and task.n_outputs == 2  # there, wrong names the other class
        return {
            "picker": task.picker,
            "n_outputs": task.n_outputs,
            "class_names": task.class_names,
            "class_notes": self.run.dataset.class_notes() if task.has_classes else None,
            "takes_wrong": task.unnamed_error is not None and not is_binary,
            "ranges": plausible_ranges(self.run),
            "audit": bool(self.run.facts.audit),
            "numbers": typed_numbers.RULES,
        }

    def examples(self, class_index: Any) -> list[dict[str, Any]]:
        """Return a few examples of a class, from the training set or from what people labeled.

        Each has a `preview`, and its `index` in the run, which is None for a training input.
        """
        run, task = self.run, self.task
        if not task.has_classes or class_index not in range(task.n_outputs):
            raise InputError(f"This run has no class {class_index!r}.")
        found: list[tuple[Dataset, int]] = []
        train, labels = run.training_set(), run.train_truth()
        if train is not None and labels is not None:
            has_it = task.holds(labels, class_index)
            found += [(train, index) for index in np.flatnonzero(has_it)[:MAX_EXAMPLES].tolist()]
        if len(found) < MAX_EXAMPLES:
            with self.queue.rows() as rows:
                labeled = rows.settled_as(class_index, MAX_EXAMPLES - len(found))
            found += [(run.dataset, index) for index in labeled]
        examples = []
        for dataset, index in found:
            with suppress(InputError, OSError):  # a damaged file makes no example
                preview = dataset.preview(index, small=True)
                examples.append({"preview": preview, "index": None if dataset is train else index})
        return examples

    def answered(self) -> int:
        with self.queue.rows() as rows:
            return sum(row.labels for row in rows.pace(ANSWERS, 0, only=self.labeler))

    def unserved(self) -> int:
        ledger = self.queue.ledger()
        return len(ledger.taken) - ledger.served

    def release(self) -> None:
        """Give back the inputs that this labeler holds."""
        with self.queue.change() as change:
            change.release(self.labeler)

    def _decided(self, indices: list[int]) -> list[int]:
        if not indices:
            return []
        with self.queue.rows() as rows:
            return [at for at, events in rows.events_of(indices).items() if has_decision(events)]

    def _is_blind(self, state: Any, policy: Policy) -> bool:
        """Seeing one version's answer would sway a comparison, so it hides every prediction."""
        own = self.labeler in state.opinions or self.labeler == state.labeler
        compares = self.queue.is_comparing or state.pair_draw is not None
        return policy.blind or compares or state.opinion_count > own

    def _cards(self, indices: list[int], policy: Policy) -> list[dict[str, Any]]:
        with self.queue.rows() as rows:
            tasks = rows.tasks(indices)
        records, cards = self.run.table()["record"], []
        for index in indices:
            is_blind = self._is_blind(tasks[index], policy)
            hint = None if is_blind else self._hint(records[index])
            cards.append({"index": index, "preview": self._preview(index), "hint": hint})
            if not (hint or is_blind):
                cards[-1]["answer"] = self.task.spell_answer(None, self.run.outside.get(index))
        return cards

    def _preview(self, index: int) -> dict[str, Any]:
        try:
            return marked_preview(self.run, index)
        except DamagedFile:  # the input itself is sound, so nobody should call it unusable
            raise
        except (InputError, OSError):  # one unreadable input must not close the desk
            return {"view": "text", "text": "This input cannot be shown. Mark it as unusable."}

    def _hint(self, record: np.void) -> dict[str, Any] | None:
        predicted = self.task.prediction(record)
        if predicted is None:
            return None
        if self.run.facts.audit:  # seeing the model's view would pull the labels towards it
            return {
                "predicted": predicted,
                "likeliest": [(c, 0) for c in self.task.members(predicted)],
            }
        return {"predicted": predicted, "likeliest": self.task.likeliest(record)}


def _plain(event: Any) -> dict[str, Any]:
    told = {name: getattr(event, name) for name in ("kind", "value", "note")}
    return {"number": event.id, "id": event.action_id, **told}
