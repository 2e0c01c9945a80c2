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

RECHECKED_PASSES = 0.1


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
    drawn: Sequence[bool] = (),
) -> list[Verdict]:
    """Work out verdicts. Each labeler's last answer counts, and a lead's decision outranks all.

    The inputs' labels are judged together, which is far quicker. `drawn` marks the spot checks.
    """
    rechecks = drawn if policy.recheck and drawn else [False] * len(input_ids)
    verdicts = [
        _unjudged(predicted, events, task, by_majority=recheck)
        for predicted, events, recheck in zip(predictions, histories, rechecks, strict=True)
    ]
    _judge(verdicts, predictions, task)
    for input_id, verdict, recheck in zip(input_ids, verdicts, rechecks, strict=True):
        if verdict.opinion_count and not _wants_another(input_id, verdict.status, policy, recheck):
            verdict.barred = None
    return verdicts


def standing(events: Sequence[Any]) -> Sequence[Any]:
    """Return the events that were not undone."""
    undone = {event.target for event in events if event.target}
    return [event for event in events if event.action_id not in undone] if undone else events


def has_decision(events: Sequence[Any]) -> bool:
    return any(event.kind == Kind.DECISION for event in events)


def is_sampled(input_id: str, share: float) -> bool:
    """A hash, not a draw: every process picks the same inputs, and a larger share adds to them."""
    return zlib.crc32(input_id.encode()) / 2**32 < share


def rechecked(
    predicted: Value | None, events: Sequence[Any], task: Task
) -> tuple[bool, float] | None:
    """Return whether the first of several labels showed a bug, and if it was overruled.

    That is ½ while the dispute is open. The result is None without a first label and a second.
    """
    answers = [*{e.labeler: e for e in standing(events) if e.kind in ANSWERS}.values()]
    if len(answers) < 2 or (showed_bug := _shows_bug(answers[0], predicted, task)) is None:
        return None
    decisions = [event for event in standing(events) if event.kind == Kind.DECISION]
    final = decisions[-1] if decisions else _majority(answers, predicted, task)
    return showed_bug, 0.5 if final is None else 1.0 - _agree(answers[0], final, predicted, task)


def _unjudged(
    predicted: Value | None, events: Sequence[Any], task: Task, *, by_majority: bool
) -> Verdict:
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
    elif by_majority and (winner := _majority(list(answers.values()), predicted, task)):
        _settle(verdict, winner, task)
    else:
        verdict.status = Status.DISPUTED
        if by_majority and len(answers) == 2:
            verdict.barred = sorted(skippers.union(answers))
    return verdict


def _majority(answers: list[Any], predicted: Value | None, task: Task) -> Any:
    """Return the answer that most agree with, unless "wrong" lends a majority to two classes."""
    winners = [
        each
        for each in answers
        if 2 * sum(_agree(each, other, predicted, task) for other in answers) > len(answers)
    ]
    if not all(_agree(a, b, predicted, task) for a, b in combinations(winners, 2)):
        return None
    return min(winners, key=lambda each: each.kind == Kind.WRONG, default=None)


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
    if answer.value is None and answer.kind != Kind.WRONG:  # unusable
        return None
    return answer.kind == Kind.WRONG or task.differ(predicted, answer.value)


def _wants_another(input_id: str, status: Status, policy: Policy, recheck: bool) -> bool:
    if status == Status.DISPUTED or (status == Status.BUG and (policy.second_on_bugs or recheck)):
        return True
    return is_sampled(input_id, max(policy.second_share, RECHECKED_PASSES * recheck))
