"""The kinds of job. Each is a function of the run, a progress callback and its own arguments."""

from dataclasses import dataclass
from enum import IntEnum


class Priority(IntEnum):
    """A worker pauses while its computer has a more urgent job, or an older one as urgent."""

    INTERACTIVE = 0  # a person waits at the page, so it runs in the run's warm worker
    SHORT = 1
    NORMAL = 2
    BACKGROUND = 3


@dataclass(frozen=True)
class JobKind:
    function: str  # by name, so that only a worker that needs it imports PyTorch
    urgency: Priority | None  # None for a job that needs hardly any CPU


WARM = "warm"
KINDS = {
    "check": JobKind("certpri_core.jobs.handlers.score_jobs:preview", Priority.SHORT),
    "score": JobKind("certpri_core.jobs.handlers.score_jobs:score", Priority.NORMAL),
    "signals": JobKind("certpri_core.jobs.handlers.score_jobs:prepare_learning", Priority.NORMAL),
    "inspect": JobKind("certpri_core.jobs.handlers.study_jobs:inspect", Priority.INTERACTIVE),
    "explain": JobKind("certpri_core.jobs.handlers.explain_job:explain", Priority.INTERACTIVE),
    "compare": JobKind("certpri_core.jobs.handlers.study_jobs:compare_methods", Priority.NORMAL),
    "version": JobKind("certpri_core.jobs.handlers.version_jobs:retest", Priority.SHORT),
    "candidate": JobKind("certpri_core.jobs.handlers.version_jobs:add_candidate", Priority.NORMAL),
    "movement": JobKind("certpri_core.jobs.handlers.movement_job:draw_movement", Priority.SHORT),
    "opinions": JobKind("certpri_core.jobs.handlers.opinions_job:change_opinions", Priority.NORMAL),
    "traits": JobKind("certpri_core.jobs.handlers.attributes_job:measure_inputs", Priority.NORMAL),
    "replay": JobKind("certpri_core.labeling.replay:replay", None),
    WARM: JobKind("certpri_core.jobs.warm_worker:serve", None),
}


def is_interactive(kind: str) -> bool:
    return kind in KINDS and KINDS[kind].urgency is Priority.INTERACTIVE
