"""Store labels that were made outside CertPri, all of them or none."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np

from certpri_core.annotations.labels.imported_labels import LabelFile
from certpri_core.errors import InputError
from certpri_core.labeling.actions import ANSWERS, Action, Kind
from certpri_core.labeling.batch_records import BatchRecord, batch_by_input, batches_of, take_back
from certpri_core.labeling.import_history import PART, action_ids, new_import_id
from certpri_core.labeling.import_summary import (
    ALSO_LABELED,
    OTHER_PREDICTION,
    REPEATED,
    STALE,
    ImportSummary,
)
from certpri_core.labeling.queue import Queue
from certpri_core.labeling.transaction import checked_value
from certpri_core.labeling.verdict import has_decision, standing
from certpri_core.store.stored_run import StoredRun
from certpri_core.tasks import Value
from certpri_core.utils.phrases import counted, listing
from certpri_core.utils.user_text import clean_name

UNNAMED = "imported"
_ADDED, _REPLACED, _UNCHANGED = "added", "replaced", "unchanged"


def store_labels(
    queue: Queue, found: LabelFile, labeler: str, *, replace: bool = False, preview: bool = False
) -> ImportSummary:
    """Store a file's labels in one transaction. Importing a file again changes nothing.

    Args:
        queue: The queue that gets them.
        found: What the file holds.
        labeler: The name for rows that have none. A batch's own labeler stands in for UNNAMED.
        replace: Whether to store an answer that its labeler has since corrected or undone.
        preview: Whether to store nothing, and only count.
    """
    with queue.rows() as stored:
        batches = batch_by_input(batches_of(stored), found) if found.batch_rows else {}
    answers, import_id = _Answers(queue.run, found, labeler, batches), new_import_id()
    returned = []
    ids, outcomes, overruled = action_ids(import_id, found.name), answers.skipped.copy(), 0
    with ExitStack() as stack:
        change = None if preview else stack.enter_context(queue.change())
        ledger = queue.ledger() if change is None else change.ledger
        rows = stack.enter_context(queue.rows()) if change is None else change.rows
        has_row = ledger.taken | ledger.given_back
        for part in answers.parts():
            histories = rows.events_of(index for index, _, _ in part if has_row[index])
            actions = []
            for index, name, value in part:
                kind, outcome = Kind.WRONG if value is None else Kind.LABEL, _ADDED
                if events := histories.get(index):
                    outcome = _outcome(events, name, (kind, value), replace=replace)
                outcomes[outcome] += 1
                if outcome in (_ADDED, _REPLACED):
                    blind = any(each.blind for each in batches.get(index, ()))
                    actions.append(
                        Action(index, kind, name, value, source="import", blind=blind, id=next(ids))
                    )
                    overruled += has_decision(events or ())
            if change is not None:
                change.record_all(actions)
            else:  # a preview refuses what the import would
                for action in actions:
                    checked_value(action, queue.run.task)
        for batch in {each.id: each for own in batches.values() for each in own}.values():
            answered = {
                index for index in answers.indices.tolist() if batch in batches.get(index, ())
            }
            if change is None:
                left = len({*rows.held_by(batch.holder)} - answered)
            else:
                left = take_back(rows, batch, answered)
            returned.append(_batch_note(batch, left))
    added, replaced, unchanged = (outcomes.pop(key, 0) for key in (_ADDED, _REPLACED, _UNCHANGED))
    return ImportSummary(
        id=import_id if added + replaced and not preview else None,
        added=added,
        replaced=replaced,
        unchanged=unchanged,
        skipped=dict(+outcomes),
        overruled=overruled,
        notes=list(found.notes),
        batches=returned,
        preview=preview,
    )


class _Answers:
    """A file's answers, with one for each input and labeler, and a count of the other rows."""

    def __init__(
        self, run: StoredRun, found: LabelFile, labeler: str, batches: dict[int, list[BatchRecord]]
    ) -> None:
        self._task, self._values = run.task, found.values
        table, labels = run.table(), len(found.indices)
        # "Wrong" is about one prediction, and says nothing of another model's.
        bugs = [
            bug
            for bug in found.reported_bugs
            if bug.predicted is None
            or not run.task.differ(run.task.prediction(table["record"][bug.index]), bug.predicted)
        ]
        # The rows are numbered with the labels first, so that a label outranks a mere "wrong".
        self.indices = np.r_[found.indices, [bug.index for bug in bugs]].astype(np.int64)
        given = [*(found.labelers or [""] * labels), *(bug.labeler for bug in bugs)]
        if batches and labeler == UNNAMED:
            rows = zip(given, self.indices.tolist(), strict=True)
            given = [name or _labeler_of(batches.get(at, []), found.name) for name, at in rows]
        names = {name: clean_name(name or labeler, "labeler's name") for name in set(given)}
        self._labelers = [names[name] for name in given]

        numbers = {name: number for number, name in enumerate(set(names.values()))}
        pairs = self.indices * len(numbers) + np.array([numbers[n] for n in self._labelers], int)
        _, firsts, groups = np.unique(pairs, return_index=True, return_inverse=True)
        again = np.flatnonzero(firsts[groups] != np.arange(len(pairs)))
        first = firsts[groups[again]]
        for row, earlier in zip(again[again < labels], first[again < labels], strict=True):
            if self._value(row) != self._value(earlier):
                [input_id] = run.dataset.ids(self.indices[[row]])
                raise InputError(
                    f"{found.name} gives the id {input_id!r} two different labels from one "
                    "labeler. Keep one, or name the column of labelers (--columns labeler=NAME)."
                )
        outranked = int(((again >= labels) & (first < labels)).sum())
        self.skipped = Counter(found.skipped)
        self.skipped[REPEATED] += len(again) - outranked
        self.skipped[ALSO_LABELED] += outranked
        self.skipped[OTHER_PREDICTION] += len(found.reported_bugs) - len(bugs)
        # They are stored in the ranking's order, as if the queue had served them.
        self._rows = firsts[np.lexsort((firsts, table["rank"][self.indices[firsts]]))]

    def parts(self) -> Iterator[list[tuple[int, str, Value | None]]]:
        """Yield lists of an input, a labeler and their label, which is None for "wrong"."""
        for start in range(0, len(self._rows), PART):
            rows = self._rows[start : start + PART]
            pairs = zip(rows.tolist(), self.indices[rows].tolist(), strict=True)
            yield [(index, self._labelers[row], self._value(row)) for row, index in pairs]

    def _value(self, row: int) -> Value | None:
        return self._task.plain(self._values[row]) if row < len(self._values) else None


def _labeler_of(batches: list[BatchRecord], file: str) -> str:
    if len(names := sorted({each.labeler for each in batches})) > 1:
        raise InputError(
            f"{file} fits the batches of {listing(names)}. Say whose labels these are (--labeler)."
        )
    return "".join(names)


def _batch_note(batch: BatchRecord, left: int) -> str:
    start = f"This is the batch {batch.id} for {batch.labeler!r}"
    if not left:
        return f"{start}. With this file, it holds no more inputs."
    return (
        f"{start}. Of its {counted(len(batch.members), 'input')}, {left:,} stay held until they "
        "come back too, or it is withdrawn."
    )


def _outcome(
    events: Sequence[Any], labeler: str, answer: tuple[Kind, Value | None], *, replace: bool
) -> str:
    """Compare an answer with what its labeler did to that input before."""
    own = [event for event in events if event.labeler == labeler]
    current = next((event for event in reversed(standing(own)) if event.kind in ANSWERS), None)
    if current is not None and (current.kind, current.value) == answer:
        return _UNCHANGED
    if not replace and any((e.kind, e.value) == answer and not _withdrawn(e, own) for e in own):
        return STALE
    return _ADDED if current is None else _REPLACED


def _withdrawn(event: Any, own: list[Any]) -> bool:
    """Return whether an answer went with its import, before its labeler had corrected it."""
    undo = next((e for e in own if e.target == event.action_id and e.source == "import"), None)
    return undo is not None and not any(
        e.kind in ANSWERS and e.source != "import" and event.id < e.id < undo.id
        for e in standing(own)
    )
