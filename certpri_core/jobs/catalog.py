"""The kinds of job. Each is a function of the run, a progress callback and its own arguments."""

from dataclasses import dataclass
from enum import IntEnum


class Urgency(IntEnum):
    """A worker pauses while its computer has a more urgent job, or an older one as urgent."""

    INTERACTIVE = 0  # a person waits at the page, so it runs in the run's warm worker
    SHORT = 1
    NORMAL = 2
    BACKGROUND = 3


@dataclass(frozen=True)
class Kind:
    function: str  # by name, so that only a worker that needs it imports PyTorch
    urgency: Urgency | None  # None for a job that needs hardly any CPU


WARM = "warm"
KINDS = {
    "check": Kind("certpri_core.jobs.handlers.score_jobs:preview", Urgency.SHORT),
    "score": Kind("certpri_core.jobs.handlers.score_jobs:score", Urgency.NORMAL),
    "signals": Kind("certpri_core.jobs.handlers.score_jobs:prepare_learning", Urgency.NORMAL),
    "inspect": Kind("certpri_core.jobs.handlers.study_jobs:inspect", Urgency.INTERACTIVE),
    "explain": Kind("certpri_core.jobs.handlers.explain_job:explain", Urgency.INTERACTIVE),
    "compare": Kind("certpri_core.jobs.handlers.study_jobs:compare_methods", Urgency.NORMAL),
    "version": Kind("certpri_core.jobs.handlers.study_jobs:retest", Urgency.SHORT),
    "movement": Kind("certpri_core.jobs.handlers.movement_job:draw_movement", Urgency.SHORT),
    "opinions": Kind("certpri_core.jobs.handlers.opinions_job:change_opinions", Urgency.NORMAL),
    "traits": Kind("certpri_core.jobs.handlers.attributes_job:measure_inputs", Urgency.NORMAL),
    "replay": Kind("certpri_core.jobs.handlers.replay_job:replay_truth", None),
    WARM: Kind("certpri_core.jobs.warm_worker:serve", None),
}


def is_watched(kind: str) -> bool:
    return kind in KINDS and KINDS[kind].urgency is Urgency.INTERACTIVE
