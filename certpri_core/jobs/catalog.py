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
    "check": Kind("certpri_core.jobs.handlers.score_jobs:check", Urgency.SHORT),
    "score": Kind("certpri_core.jobs.handlers.score_jobs:score", Urgency.ASKED),
    "signals": Kind("certpri_core.jobs.handlers.score_jobs:signals", Urgency.ASKED),
    "inspect": Kind("certpri_core.jobs.handlers.study_jobs:inspect", Urgency.WATCHED),
    "explain": Kind("certpri_core.jobs.handlers.explain_jobs:explain", Urgency.WATCHED),
    "compare": Kind("certpri_core.jobs.handlers.study_jobs:compare_methods", Urgency.ASKED),
    "version": Kind("certpri_core.jobs.handlers.study_jobs:version", Urgency.SHORT),
    "movement": Kind("certpri_core.jobs.handlers.explain_jobs:movement", Urgency.SHORT),
    "opinions": Kind("certpri_core.jobs.handlers.opinions_job:change_opinions", Urgency.ASKED),
    "traits": Kind("certpri_core.jobs.handlers.attributes_job:describe", Urgency.ASKED),
    "replay": Kind("certpri_core.jobs.handlers.replay_job:replay_truth", None),
    WARM: Kind("certpri_core.jobs.warm_worker:serve", None),
}


def is_watched(kind: str) -> bool:
    return kind in KINDS and KINDS[kind].urgency is Urgency.WATCHED
