"""What a person can do to an input. Each action is stored as one event."""

import uuid
from dataclasses import dataclass, field
from enum import StrEnum

from certpri_core.errors import InputError
from certpri_core.tasks import Task, Value


class Kind(StrEnum):
    LABEL = "label"
    WRONG = "wrong"  # the prediction is, but the right label is not known
    UNUSABLE = "unusable"
    SKIP = "skip"
    UNDO = "undo"
    DECISION = "decision"  # a lead's; with no value it means unusable
    REQUEUE = "requeue"  # a lead's; it cancels the skips before it


ANSWERS = (Kind.LABEL, Kind.WRONG, Kind.UNUSABLE)
UNDOABLE = (*ANSWERS, Kind.SKIP)


@dataclass(frozen=True)
class Action:
    index: int
    kind: Kind
    labeler: str
    value: Value | None = None
    note: str | None = None
    target: str | None = None  # the id of the action that an undo takes back
    source: str = "script"  # or desk, import, review, simulated
    blind: bool = False
    seconds: float | None = None  # on screen
    id: str = field(default_factory=lambda: uuid.uuid4().hex)  # sending it again changes nothing


def check_wrong(action: Action, task: Task) -> None:
    if task.unnamed_error is None:
        raise InputError(
            f"A {task.name} run needs the label itself, since its exports could not tell "
            '"wrong" from the empty set. Give the classes that apply, or skip the input.'
        )
    if action.blind:
        raise InputError("A hidden prediction cannot be called wrong. Give the label, or skip.")
