"""Fitting the labels so far, and scoring every input by what they taught."""

from collections import Counter

import numpy as np

from certpri_core.rankers.learning.beliefs import priors, topic_of
from certpri_core.rankers.learning.causes import chances, fit_causes, hazards
from certpri_core.rankers.learning.stored import STEPS_PER_UNIT, Signals

MOST_ROWS = 3000  # in one fit, however many labels there are
PILOT_ROWS = 1000
SCORING_BLOCK = 2048
LARGE_ERROR = 0.9  # the quantile of a regression's errors that counts as 63% of a bug
ERROR_IMPORTANCE = 2.5  # an error's size varies less than a yes or no, so it tells more
LEAST_SHARE_TO_MENTION = 0.3


class Learner:
    """`ranks` holds the normal score of each input's place in the fixed order, the head highest."""

    def __init__(self, signals: Signals, ranks: np.ndarray, errors: np.ndarray) -> None:
        self._signals, self._ranks = signals, ranks
        self._columns = ["constant", "rank", *signals.columns]
        self._prior = priors(self._columns, regression=signals.regression)
        self._weights = self._prior[0]
        labeled = np.flatnonzero(~np.isnan(errors))
        targets = _graded(errors[labeled]) if signals.regression else errors[labeled]
        kept = np.ones(len(labeled))
        if len(labeled) > MOST_ROWS:
            # A plain sample would drop the rare surprise that points to a blind spot.
            self._fit(labeled, targets, kept * PILOT_ROWS / len(labeled))
            surprise = np.abs(targets - chances(self.hazard(labeled)))
            surprise += surprise.mean() / 2 + 1e-9
            kept = np.minimum(1, surprise * MOST_ROWS / surprise.sum())
        self._fit(labeled, targets, kept)

    def hazard(self, indices: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Higher for a likelier bug, or a larger error."""
        stored, weights = self._signals.features[indices], self._weights.astype(np.float32)
        logits = weights[0, :, None] + weights[1, :, None] * self._ranks[indices]
        by_step = weights[2:].T / STEPS_PER_UNIT
        for start in range(0, len(stored), SCORING_BLOCK):
            block = stored[start : start + SCORING_BLOCK].astype(np.float32)
            for cause, slopes in zip(logits, by_step, strict=True):
                cause[start : start + SCORING_BLOCK] += block @ slopes
        return hazards(logits).sum(0)

    def reasons(self, index: int) -> list[str]:
        """The one or two topics that raise this input most, under its likelier cause."""
        terms = self._design(np.array([index]))[0, :, None] * self._weights
        by_topic: Counter = Counter()
        for column, term in zip(self._columns, terms[:, terms.sum(0).argmax()], strict=True):
            if topic := topic_of(column):
                by_topic[topic] += term
        strongest = by_topic.most_common(2)
        least = max(0, LEAST_SHARE_TO_MENTION * strongest[0][1])
        return [topic for topic, term in strongest if term > least]

    def _fit(self, labeled: np.ndarray, targets: np.ndarray, kept: np.ndarray) -> None:
        """Each label takes part with the chance `kept`, and stands for those left out."""
        rows = np.random.default_rng(0).random(len(labeled)) < kept
        importance = (ERROR_IMPORTANCE if self._signals.regression else 1) / kept[rows]
        design = self._design(labeled[rows])
        self._weights = fit_causes(design, targets[rows], importance, *self._prior, self._weights)

    def _design(self, indices: np.ndarray) -> np.ndarray:
        features = self._signals.features[indices] / STEPS_PER_UNIT
        return np.c_[np.ones(len(indices)), self._ranks[indices], features]


def _graded(errors: np.ndarray) -> np.ndarray:
    """Squared errors as chances, so that the hazard grows with the error."""
    errors = np.minimum(errors, np.finfo(np.float32).max)
    return chances(errors / (np.quantile(errors, LARGE_ERROR) or errors.mean() or 1))
