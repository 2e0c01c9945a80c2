"""Derive an input's current state from its events."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from itertools import combinations
from typing import Any

from certpri_core.labeling.actions import ANSWERS, Kind
from certpri_core.options.policy import Policy
from certpri_core.tasks import Task, Value


class Status(IntEnum):
    """An input's state. A pass is a labeled input that the model got right; a bug, wrong."""

    UNLABELED = 0
    PASS = 1
    BUG = 2
    SKIPPED = 3
    UNUSABLE = 4
    DISPUTED = 5


@dataclass
class Verdict:
    """The derived columns of an input's row.

    A bug has no `value` while it is only known to be wrong. Such an answer counts in
    `opinion_count`, but is not among the `opinions`, where None means unusable.
    """

    status: Status = Status.UNLABELED
    value: Value | None = None
    error: float | None = None
    labeler: str | None = None
    labeled_at: float | None = None
    note: str | None = None
    opinions: dict[str, Value | None] = field(default_factory=dict)
    opinion_count: int = 0
    barred: list[str] | None = None


def derive_all(
    input_ids: Sequence[str],
    predictions: Sequence[Value | None],
    histories: Sequence[Sequence[Any]],
    task: Task,
    policy: Policy,
) -> list[Verdict]:
    """Work out verdicts. Each labeler's last answer counts, and a lead's decision outranks all.

    The inputs' labels are judged together, which is far quicker.
    """
    verdicts = [_unjudged(*each, task) for each in zip(predictions, histories, strict=True)]
    _judge(verdicts, predictions, task)
    for input_id, verdict in zip(input_ids, verdicts, strict=True):
        if verdict.opinion_count and not _wants_second(input_id, verdict.status, policy):
            verdict.barred = None
    return verdicts


def standing(events: Sequence[Any]) -> Sequence[Any]:
    """Return the events that were not undone."""
    undone = {event.target for event in events if event.target}
    return [event for event in events if event.action_id not in undone] if undone else events


def has_decision(events: Sequence[Any]) -> bool:
    return any(event.kind == Kind.DECISION for event in events)


def _unjudged(predicted: Value | None, events: Sequence[Any], task: Task) -> Verdict:
    """Find the label that counts, and who could give another. `derive_all` does the rest."""
    answers, notes, decision = {}, [], None
    skippers: set[str] = set()
    for event in standing(events):
        if event.kind in ANSWERS:
            answers[event.labeler] = event
        elif event.kind == Kind.DECISION:
            decision = event
        elif event.kind == Kind.SKIP:
            skippers.add(event.labeler)
        elif event.kind == Kind.REQUEUE:
            skippers.clear()
        if event.note:
            notes.append(event.note)
    named = {name: event for name, event in answers.items() if event.kind != Kind.WRONG}

    verdict = Verdict(
        opinions={name: event.value for name, event in named.items()},
        opinion_count=len(answers),
        note="\n".join(dict.fromkeys(notes)) if notes else None,
    )
    if decision is not None:
        _settle(verdict, decision, task)
    elif not answers:
        verdict.status = Status.SKIPPED if skippers else Status.UNLABELED
        verdict.barred = sorted(skippers)
    elif len(answers) == 1:
        _settle(verdict, next(iter(answers.values())), task)
        verdict.barred = sorted(skippers.union(answers))
    elif all(_agree(a, b, predicted, task) for a, b in combinations(answers.values(), 2)):
        _settle(verdict, next(iter((named or answers).values())), task)
    else:
        verdict.status = Status.DISPUTED
    return verdict


def _settle(verdict: Verdict, event: Any, task: Task) -> None:
    verdict.value, verdict.labeler, verdict.labeled_at = event.value, event.labeler, event.at
    if event.value is not None:
        return
    if event.kind == Kind.WRONG:
        verdict.status, verdict.error = Status.BUG, task.unnamed_error
    else:
        verdict.status = Status.UNUSABLE


def _judge(verdicts: list[Verdict], predictions: Sequence[Value | None], task: Task) -> None:
    """Give each verdict that has a label its error, and call it a pass or a bug."""
    places = [at for at, verdict in enumerate(verdicts) if verdict.value is not None]
    if not places:
        return
    labels = task.array([verdicts[at].value for at in places])
    said = [predictions[at] for at in places]
    predicted = task.blanked(labels, slice(None))
    predicted[[each is not None for each in said]] = task.array([x for x in said if x is not None])
    errors, bugs = task.judge_all(predicted, labels)
    for at, error, is_bug in zip(places, errors.tolist(), bugs.tolist(), strict=True):
        verdicts[at].error, verdicts[at].status = error, Status.BUG if is_bug else Status.PASS


def _agree(first: Any, second: Any, predicted: Value | None, task: Task) -> bool:
    if (first.kind, first.value) == (second.kind, second.value):
        return True
    if _shows_bug(first, predicted, task) != _shows_bug(second, predicted, task):
        return False
    return first.value is None or second.value is None or not task.differ(first.value, second.value)


def _shows_bug(answer: Any, predicted: Value | None, task: Task) -> bool | None:
    if answer.kind == Kind.UNUSABLE:
        return None
    return answer.kind == Kind.WRONG or task.differ(predicted, answer.value)


def _wants_second(input_id: str, status: Status, policy: Policy) -> bool:
    if policy.second_on_bugs and status == Status.BUG:
        return True
    # A hash, not a draw: every process picks the same inputs, and a larger share adds to them.
    return zlib.crc32(input_id.encode()) / 2**32 < policy.second_share
