"""What a person can do to an input. Each action is stored as one event."""

import uuid
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from certpri_core.tasks import Value


class Kind(StrEnum):
    """The kinds of action. A decision and a requeue are a lead's."""

    LABEL = "label"
    WRONG = "wrong"  # the prediction is wrong, but the right label is not known
    UNUSABLE = "unusable"
    SKIP = "skip"
    UNDO = "undo"
    DECISION = "decision"  # it outranks all labels, and with no value it means unusable
    REQUEUE = "requeue"  # it cancels the skips before it


ANSWERS = (Kind.LABEL, Kind.WRONG, Kind.UNUSABLE)
UNDOABLE = (*ANSWERS, Kind.SKIP)


@dataclass(frozen=True)
class Action:
    """One thing that a person did to an input.

    Attributes:
        index: The input's index in the run.
        kind: What was done.
        labeler: The name of whoever did it.
        value: The label, for a label or a decision.
        note: Any text to keep with it.
        target: The id of the action that an undo takes back.
        source: Where it came from: "script", "desk", "import", "review", "carried" or "simulated".
        blind: Whether the prediction was hidden.
        seconds: How long the input was on screen.
        id: A unique string. Sending the same action again changes nothing.
    """

    index: int
    kind: Kind
    labeler: str
    value: Value | None = None
    note: str | None = None
    target: str | None = None
    source: str = "script"
    blind: bool = False
    seconds: float | None = None
    id: str = field(default_factory=lambda: uuid.uuid4().hex)


class Event(NamedTuple):
    """An action that was checked, under the names of the columns that store it."""

    action_id: str
    input_index: int
    input_id: str
    kind: str
    labeler: str
    value: Value | None
    note: str | None
    target: str | None
    source: str
    blind: bool
    seconds: float | None
    at: float
