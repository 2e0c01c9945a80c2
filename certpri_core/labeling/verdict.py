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


def derive(
    input_id: str, predicted: Value | None, events: Sequence[Any], task: Task, policy: Policy
) -> Verdict:
    """Work out a verdict. Each labeler's last answer counts, and a lead's decision outranks all."""
    undone = {event.target for event in events if event.kind == Kind.UNDO}
    standing = [event for event in events if event.action_id not in undone]
    answers = {event.labeler: event for event in standing if event.kind in ANSWERS}
    decisions = [event for event in standing if event.kind == Kind.DECISION]
    skippers = _skippers(standing)
    named = {name: event for name, event in answers.items() if event.kind != Kind.WRONG}

    verdict = Verdict(
        opinions={name: event.value for name, event in named.items()},
        opinion_count=len(answers),
        note="\n".join(dict.fromkeys(event.note for event in standing if event.note)) or None,
    )
    if decisions:
        _settle(verdict, decisions[-1], predicted, task)
    elif not answers:
        verdict.status = Status.SKIPPED if skippers else Status.UNLABELED
        verdict.barred = sorted(skippers)
    elif all(_agree(a, b, predicted, task) for a, b in combinations(answers.values(), 2)):
        _settle(verdict, next(iter((named or answers).values())), predicted, task)
        if len(answers) == 1 and _wants_second(input_id, verdict.status, policy):
            verdict.barred = sorted(skippers | set(answers))
    else:
        verdict.status = Status.DISPUTED
    return verdict


def _skippers(events: Sequence[Any]) -> set[str]:
    names: set[str] = set()
    for event in events:
        if event.kind == Kind.SKIP:
            names.add(event.labeler)
        elif event.kind == Kind.REQUEUE:
            names.clear()
    return names


def _settle(verdict: Verdict, event: Any, predicted: Value | None, task: Task) -> None:
    verdict.value, verdict.labeler, verdict.labeled_at = event.value, event.labeler, event.at
    if event.kind == Kind.WRONG:
        verdict.status, verdict.error = Status.BUG, task.unnamed_error
    elif event.value is None:
        verdict.status = Status.UNUSABLE
    else:
        verdict.error, is_bug = task.judge(predicted, event.value)
        verdict.status = Status.BUG if is_bug else Status.PASS


def _agree(first: Any, second: Any, predicted: Value | None, task: Task) -> bool:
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
