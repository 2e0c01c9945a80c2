"""A model's predictions as a log gives them: a logit for each class, or values."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import expit, softmax

from certpri_core.errors import InputError
from certpri_core.tasks import Task

BARE = "bare answers"
NO_CLASS_GIVEN = -1
LEAST = 1e-30  # stands in for a probability that was rounded to 0
LIFT = 1e-4  # in logits
TIE = 1e-3  # likewise
FIRM = 20.0  # the logit of a class that a bare set holds


@dataclass
class Predictions:
    """A row of `outputs` is NaN where the log gives no prediction among the classes.

    Attributes:
        outputs: Rows × classes of logits, or a regression's values.
        class_names: The classes' names, if they have any.
        kind: What the log held, such as "probabilities" or "bare answers".
        confidence: Where the log does not score every class, that of each answer, or NaN.
        listed: With it, how many classes each row gives a probability.
        outside: The answers that are no class, by their row.
        follows_scores: Whether stated answers are what the scores alone would give.
        moved: Where answers are stated beside two scores, what was taken off the log-odds for them.
        unplaced: The heading of a lone score that is taken as class 1's, for want of another sign.
    """

    outputs: np.ndarray
    class_names: list[str] | None
    kind: str
    confidence: np.ndarray | None = None
    listed: np.ndarray | None = None
    outside: dict[int, str] = field(default_factory=dict)
    follows_scores: bool = True
    notes: list[str] = field(default_factory=list)
    moved: float | None = None
    unplaced: str | None = None

    def task_of(self, task: Task) -> Task:
        return replace(task, n_outputs=self.outputs.shape[1], class_names=self.class_names)

    def from_threshold(self, task: Task, name: str) -> "Predictions":
        """Measure the scores from the task's threshold, with which stated answers must agree."""
        if task.threshold is None or self.confidence is not None:
            return self
        outputs = task.from_threshold(self.outputs + np.array([0, self.moved or 0]))
        if self.moved is not None:
            stated = task.decided(self.outputs)
            if (np.diff(outputs)[:, 0] * (1 - 2 * stated) > TIE).any():
                raise InputError(threshold_conflict(f"of {name}", f"{task.threshold:g}"))
            lift_classes(outputs, stated)
        return replace(self, outputs=outputs)

    def sureness(self, task: Task) -> np.ndarray:
        """Return each prediction's probability, or NaN where it has none."""
        if self.confidence is not None or not task.has_classes:
            return (
                np.full(len(self.outputs), np.nan) if self.confidence is None else self.confidence
            )
        if task.one_class:
            return softmax(self.outputs, axis=1).max(axis=1)
        return expit(np.abs(self.outputs)).prod(axis=1)

    def at(self, rows: np.ndarray) -> "Predictions":
        """Return these rows, where −1 gives one with no prediction."""
        outputs = self.outputs[rows]
        outputs[rows < 0] = np.nan
        places = np.flatnonzero(np.isin(rows, list(self.outside))).tolist()
        return replace(
            self,
            outputs=outputs,
            confidence=None if self.confidence is None else self.confidence[rows],
            listed=None if self.listed is None else self.listed[rows],
            outside={at: self.outside[rows[at]] for at in places},
        )


def threshold_conflict(where: str, threshold: str) -> str:
    return (
        f"The answers {where} are not what --threshold {threshold} gives. Leave out --threshold to "
        "keep the answers, or set --columns answer=none to go by the scores."
    )


def as_probabilities(values: np.ndarray) -> np.ndarray | None:
    """Return fractions, percentages or log-probabilities as fractions, and else None."""
    low, high = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    if low < 0:
        return np.exp(np.minimum(values, 0)) if high <= 1e-4 else None
    return values.clip(0, 1) if high <= 1 + 1e-4 else values / 100 if high <= 100 else None


def lift_classes(outputs: np.ndarray, given: np.ndarray) -> None:
    """Raise each given class just above the others, where it is not the highest."""
    rows = np.flatnonzero((given >= 0) & (outputs.argmax(axis=1) != given))
    outputs[rows, given[rows]] = outputs[rows].max(axis=1, initial=-np.inf) + LIFT
