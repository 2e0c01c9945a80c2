"""Each class's precision, recall and F1, and how the positive class's change with its threshold."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from certpri_core.labeling.queue_report import Report
from certpri_core.labeling.verdict import Status
from certpri_core.metrics.precision_recall import ClassEvidence
from certpri_core.metrics.ratios import Triple

FEWEST_KNOWN, MAX_CLASSES = 10, 30
THRESHOLDS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)
_MOVED_SCORES = "Confidence is measured from"  # a run's notes are all that tell of such a model


@dataclass(frozen=True)
class ClassScores:
    """How well one class is predicted. A figure is (low, value, high), or None if it has no base.

    Attributes:
        index: The class's index.
        name: The class's name.
        flagged: The number of inputs that are predicted as this class, less the unusable.
        known: The number of inputs that are labeled as this class.
        precision: The share of the `flagged` inputs that are of this class.
        recall: The share of this class's inputs that are flagged.
        f1: The harmonic mean of the two.
        threshold: The probability that flags an input here, if it is not the run's own rule.
    """

    index: int
    name: str
    flagged: int
    known: int
    precision: Triple | None
    recall: Triple | None
    f1: Triple | None
    threshold: float | None = None


class ClassReader:
    """Reads a queue's labels as a yes or a no for any one class."""

    def __init__(self, report: Report) -> None:
        self._report, self._task, self._records = report, report.task, report.table["record"]
        served = report.evidence.served
        self._bugs = np.flatnonzero(report.ledger.status[served] == Status.BUG)
        self._served = self._records[served]

    def evidence(self, index: int) -> ClassEvidence:
        flagged = self._task.predicts(self._records, index)
        return ClassEvidence.of(self._report.evidence, self._truth(index), flagged)

    def scores(self, index: int) -> ClassScores:
        found = self.evidence(index)
        return self._scores(index, found, self._chances(found))

    def with_evidence(self) -> list[ClassScores]:
        """Return the classes with enough labels, the positive one first and then the commonest."""
        known = self._report.class_counts()[:, [0, 2]].sum(axis=1)
        ranked = np.argsort(-known, kind="stable")[:MAX_CLASSES].tolist()
        chosen = [self._task.positive, *(at for at in ranked if known[at] >= FEWEST_KNOWN)]
        return [self.scores(at) for at in dict.fromkeys(chosen) if at is not None]

    def by_threshold(self, index: int) -> list[ClassScores]:
        """Return nothing where the class has no probability that a threshold could be put on."""
        task, notes = self._task, self._report.run.facts.notes
        is_moved = task.threshold is None and any(_MOVED_SCORES in note for note in notes)
        scores = task.class_probabilities(self._records, index)
        if is_moved or scores is None or self._report.run.facts.audit:
            return []
        evidence, truth = self._report.evidence, self._truth(index)
        chances = self._chances(self.evidence(index))
        return [
            self._scores(index, ClassEvidence.of(evidence, truth, scores >= at), chances, at)
            for at in sorted({*THRESHOLDS, task.threshold or THRESHOLDS[0]})
        ]

    def _scores(
        self, index: int, found: ClassEvidence, chances: np.ndarray, threshold: float | None = None
    ) -> ClassScores:
        counts = found.alarms, int(np.nansum(self._truth(index)))
        figures = found.figures(chances)
        return ClassScores(index, self._task.class_name(index), *counts, *figures, threshold)

    @cached_property
    def _labels(self) -> np.ndarray:
        """The label of each served bug, where it has one."""
        task, indices = self._task, self._report.evidence.served[self._bugs].tolist()
        with self._report.queue.rows() as rows:
            given = rows.values_of(Status.BUG)
        labels = task.blanked(task.predictions(self._served[self._bugs]), slice(None))
        named = [at for at, index in enumerate(indices) if given.get(index) is not None]
        labels[named] = task.array([given[indices[at]] for at in named])
        return labels

    def _truth(self, index: int) -> np.ndarray:
        """Return for each served input whether it is of the class, with NaN if nobody knows."""
        task, evidence, bugs = self._task, self._report.evidence, self._bugs
        said = task.predicts(self._served, index)
        truth = np.where(np.isnan(evidence.bugs), np.nan, said)
        # "Wrong" alone rules out the predicted class, and between two it names the other.
        other = np.where(self._served["has_output"][bugs] & (task.n_outputs == 2), 1, np.nan)
        unnamed = np.where(said[bugs], 0, other) if task.one_class else np.nan
        labels = self._labels
        truth[bugs] = np.where(task.is_known(labels), task.holds(labels, index), unnamed)
        truth[evidence.unusable] = np.nan
        return truth

    def _chances(self, found: ClassEvidence) -> np.ndarray:
        """Return each input's chance of being of the class, from its chance of being a bug."""
        served, wrong = found.evidence.served[self._bugs], found.evidence.bugs[self._bugs]
        said, wrong = found.flagged[served][~np.isnan(wrong)], wrong[~np.isnan(wrong)]
        guess = 1 / max(self._task.n_outputs - 1, 1)
        false = (wrong[said].sum() + 1) / (said.sum() + 1)
        missed = (wrong[~said].sum() + guess) / ((~said).sum() + 1)
        chances = self._report.order.chances.copy()
        chances[served[np.isnan(found.evidence.bugs[self._bugs])]] = 1  # wrong, of an unknown class
        return np.where(found.flagged, 1 - chances * false, chances * missed)
