"""The learner, which fits a noisy-or model to the labels so far and scores every input with it."""

from collections import Counter

import numpy as np

from certpri_core.rankers.active.exploration import blind_spot_evidence
from certpri_core.rankers.active.feature_store import STEPS_PER_UNIT, QueueFeatures
from certpri_core.rankers.active.noisy_or import fit_noisy_or, hazard_to_chance, hazards
from certpri_core.rankers.active.priors import priors, topic_of

MOST_ROWS = 2500  # in one fit, however many labels there are
PILOT_ROWS = 600
FOLDS = 3
SCORING_BLOCK = 2048
LARGE_ERROR = 0.9  # the quantile of graded errors that counts as 63% of a bug
ERROR_IMPORTANCE = 2.5  # an error's size varies less than a yes or no, so it tells more
LEAST_SHARE_TO_MENTION = 0.3


class Learner:
    """`ranks` holds the normal score of each input's place in the fixed order, the head highest."""

    def __init__(self, stored: QueueFeatures, ranks: np.ndarray, errors: np.ndarray) -> None:
        self._stored, self._ranks = stored, ranks
        self._columns = ["constant", "rank", *stored.all_columns]
        evidence = blind_spot_evidence(stored, errors)
        self._prior = priors(self._columns, has_classes=stored.task.has_classes, evidence=evidence)
        self._weights = self._prior[0]
        self._labeled = labeled = np.flatnonzero(~np.isnan(errors))
        self._targets = _graded(errors[labeled]) if stored.task.graded else errors[labeled]
        self._draws = np.random.default_rng(0).random(len(labeled))
        self._kept = np.ones(len(labeled))  # each label's chance of taking part in a fit
        if len(labeled) > MOST_ROWS:
            # A plain sample would drop the rare surprise that points to a blind spot.
            self._weights = self._fit(self._kept * PILOT_ROWS / len(labeled))
            surprise = np.abs(self._targets - hazard_to_chance(self.hazard(labeled)))
            surprise += surprise.mean() / 2 + 1e-9
            self._kept = np.minimum(1, surprise * MOST_ROWS / surprise.sum())
        self._weights = self._fit(self._kept)

    def out_of_fold_places(self, hazard: np.ndarray) -> np.ndarray:
        """Return standardised log hazards, each labeled input's from a fit that did not see it."""
        hazard = hazard.copy()
        if len(self._labeled) <= MOST_ROWS:  # beyond that, one label sways the fit too little
            folds = (self._draws * FOLDS).astype(int)
            for fold in range(FOLDS):
                unseen = self._labeled[folds == fold]
                weights = self._fit(self._kept * (folds != fold))
                hazard[unseen] = hazards(self._design(unseen) @ weights).sum(1)
        logs = np.log(hazard + 1e-9)
        return np.clip((logs - logs.mean()) / (logs.std() + 1e-6), -4, 4)

    def hazard(self, indices: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return a score that is higher for a likelier bug, or a larger error."""
        weights = self._weights.astype(np.float32)
        logits = weights[0, :, None] + weights[1, :, None] * self._ranks[indices]
        by_step = np.split(weights[2:].T / STEPS_PER_UNIT, [len(self._stored.columns)], axis=1)
        for part, slopes in zip(self._stored.parts, by_step, strict=False):
            stored = part[indices]
            for start in range(0, len(stored), SCORING_BLOCK):
                block = stored[start : start + SCORING_BLOCK].astype(np.float32)
                for cause, own in zip(logits, slopes, strict=True):
                    cause[start : start + SCORING_BLOCK] += block @ own
        return hazards(logits).sum(0)

    def reasons(self, index: int) -> list[str]:
        """Return the one or two topics that raise this input most, under its likelier cause."""
        terms = self._design(np.array([index]))[0, :, None] * self._weights
        by_topic: Counter = Counter()
        for column, term in zip(self._columns, terms[:, terms.sum(0).argmax()], strict=True):
            if topic := topic_of(column):
                by_topic[topic] += term
        strongest = by_topic.most_common(2)
        least = max(0, LEAST_SHARE_TO_MENTION * strongest[0][1])
        return [topic for topic, term in strongest if term > least]

    def _fit(self, kept: np.ndarray) -> np.ndarray:
        """Fit a sample that holds each label with the chance `kept`, weighted by its inverse."""
        rows = self._draws < kept
        if not rows.any():
            return self._prior[0]
        importance = (ERROR_IMPORTANCE if self._stored.task.graded else 1) / kept[rows]
        design = self._design(self._labeled[rows])
        return fit_noisy_or(design, self._targets[rows], importance, *self._prior, self._weights)

    def _design(self, indices: np.ndarray) -> np.ndarray:
        features = np.hstack([part[indices] for part in self._stored.parts]) / STEPS_PER_UNIT
        return np.c_[np.ones(len(indices)), self._ranks[indices], features]


def _graded(errors: np.ndarray) -> np.ndarray:
    """Turn squared errors into chances, so that the hazard grows with the error."""
    errors = np.minimum(errors, np.finfo(np.float32).max)
    return hazard_to_chance(errors / (np.quantile(errors, LARGE_ERROR) or errors.mean() or 1))
