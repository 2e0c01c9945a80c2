"""The kinds of job. Each is a function of the run, a progress report and its own arguments."""

from dataclasses import dataclass
from enum import IntEnum


class Urgency(IntEnum):
    """A worker pauses while its computer has a more urgent job, or an older one as urgent."""

    WATCHED = 0  # takes seconds, with a person at the page: it runs in the run's warm worker
    SHORT = 1
    ASKED = 2
    BACKGROUND = 3


@dataclass(frozen=True)
class Kind:
    function: str  # by name, so that only a worker that needs it imports PyTorch
    urgency: Urgency | None  # None for a job that leaves the cores alone


WARM = "warm"
KINDS = {
    "check": Kind("certpri_core.jobs.scoring:check", Urgency.SHORT),
    "score": Kind("certpri_core.jobs.scoring:score", Urgency.ASKED),
    "signals": Kind("certpri_core.jobs.scoring:signals", Urgency.ASKED),
    "inspect": Kind("certpri_core.jobs.studying:inspect", Urgency.WATCHED),
    "explain": Kind("certpri_core.jobs.explaining:explain", Urgency.WATCHED),
    "compare": Kind("certpri_core.jobs.studying:compare_methods", Urgency.ASKED),
    "version": Kind("certpri_core.jobs.studying:version", Urgency.SHORT),
    "movement": Kind("certpri_core.jobs.mapping:movement", Urgency.SHORT),
    "opinions": Kind("certpri_core.jobs.polling:change_opinions", Urgency.ASKED),
    "traits": Kind("certpri_core.jobs.describing:describe", Urgency.ASKED),
    "replay": Kind("certpri_core.jobs.replaying:replay_truth", None),
    WARM: Kind("certpri_core.jobs.warm:serve", None),
}


def is_watched(kind: str) -> bool:
    return kind in KINDS and KINDS[kind].urgency is Urgency.WATCHED
