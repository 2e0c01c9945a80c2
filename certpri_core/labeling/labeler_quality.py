"""Signs that a labeler hurries, or follows the model instead of looking."""

from collections import defaultdict
from dataclasses import dataclass, field

from certpri_core.labeling.actions import ANSWERS, Kind
from certpri_core.labeling.queue import Queue

_GLANCE_SECONDS, _READING_SECONDS = 0.3, 1.0


@dataclass
class Agreement:
    agreed: int = 0
    answers: int = 0


@dataclass
class LabelerStats:
    """Counts of the answers that a labeler gave at the desk and did not undo."""

    answers: int = 0
    quick: int = 0
    shown: Agreement = field(default_factory=Agreement)  # with the prediction, while it was shown
    hidden: Agreement = field(default_factory=Agreement)


def quick_seconds(form: str) -> float:
    """Return the time below which an answer is implausibly quick."""
    return _GLANCE_SECONDS if form in ("image", "signal") else _READING_SECONDS


def labeler_stats(queue: Queue) -> dict[str, LabelerStats]:
    task = queue.run.task
    with queue.rows() as rows:
        groups = rows.desk_answers(ANSWERS, quick_seconds(queue.run.facts.form))
    found: dict[str, LabelerStats] = defaultdict(LabelerStats)
    for group in groups:
        found[group.labeler].answers += group.answers
        found[group.labeler].quick += group.quick
    # Without a prediction there is nothing to agree with.
    judged = [g for g in groups if g.kind != Kind.UNUSABLE and g.predicted is not None]
    said = task.array([g.predicted for g in judged])
    given = task.array([g.predicted if g.kind == Kind.WRONG else g.value for g in judged])
    for group, differs in zip(judged, task.judge_all(said, given)[1], strict=True):
        own = found[group.labeler]
        side = own.hidden if group.blind else own.shown
        side.answers += group.answers
        side.agreed += 0 if differs or group.kind == Kind.WRONG else group.answers
    return found
