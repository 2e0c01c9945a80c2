"""What a person can do to an input. Each action is stored as one event."""

import uuid
from dataclasses import dataclass, field
from enum import StrEnum

from certpri_core.tasks import Value


class Kind(StrEnum):
    LABEL = "label"
    UNUSABLE = "unusable"
    SKIP = "skip"
    UNDO = "undo"
    DECISION = "decision"  # a lead's; with no value it means unusable
    REQUEUE = "requeue"  # a lead's; it cancels the skips before it


ANSWERS = (Kind.LABEL, Kind.UNUSABLE)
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
