"""Precision, recall and F1, from the estimated totals of false alarms and of missed positives."""

from dataclasses import dataclass, replace

import numpy as np

from certpri_core.metrics.betting_test import Outcome, decide
from certpri_core.metrics.estimates import group_bugs, usable_inputs
from certpri_core.metrics.evidence import Evidence
from certpri_core.metrics.ratios import Triple, minus, ratio, share


@dataclass(frozen=True)
class ClassEvidence:
    """What the labels say of one class, against all others."""

    evidence: Evidence  # in which a bug is a false alarm or a missed positive
    flagged: np.ndarray  # a mask of the inputs that are predicted as the class

    @classmethod
    def of(cls, evidence: Evidence, truth: np.ndarray, flagged: np.ndarray) -> "ClassEvidence":
        """`truth` has, for each served input, 1 if it is of the class, 0 if not, or NaN."""
        wrong = np.abs(truth - flagged[evidence.served])
        wrong[evidence.unusable] = 0
        return cls(replace(evidence, bugs=wrong), flagged)

    @property
    def alarms(self) -> int:
        """The number of flagged inputs that are not known to be unusable."""
        return self.evidence.usable_among(self.flagged)

    def figures(self, chances: np.ndarray) -> tuple[Triple | None, Triple | None, Triple | None]:
        """Return precision, recall and F1, given each input's chance of being of the class.

        A figure is None where it has nothing to divide by.
        """
        evidence, flagged = self.evidence, self.flagged
        chances = np.abs(flagged - chances)
        false, missed = (group_bugs(evidence, side, chances) for side in (flagged, ~flagged))
        alarms = usable_inputs(evidence, flagged)
        precision = minus(1, share(false, alarms)) if alarms[1] else None
        low, hits, high = (alarms[1] * each for each in precision or (0, 0, 0))
        caught = hits - np.hypot(hits - low, alarms[1] - alarms[0]), hits, high
        if not (hits or missed[1]):
            return precision, None, None if precision is None else precision
        # Recall is 1 / (1 + missed / caught), and F1 is 2 / (1 + (alarms + missed) / caught).
        either = missed[0] + alarms[1], missed[1] + alarms[1], missed[2] + alarms[1]
        return precision, _over(1, ratio(missed, caught)), _over(2, ratio(either, caught))

    def decide_precision(self, bar: float) -> Outcome:
        return self._decide(1 - bar, self.flagged * 1.0, by_passes=True)

    def decide_recall(self, bar: float) -> Outcome:
        """Recall reaches r if r · missed + (1 − r) · false ≤ (1 − r) · the usable alarms."""
        return self._decide(1 - bar, np.where(self.flagged, 1 - bar, bar))

    def _decide(self, allowance: float, costs: np.ndarray, *, by_passes: bool = False) -> Outcome:
        """Each usable alarm allows for so much cost. An unusable one uses its allowance up."""
        evidence = self.evidence
        spent = evidence.bugs * costs[evidence.served]
        spent[evidence.unusable] = allowance * self.flagged[evidence.served[evidence.unusable]]
        allowed = allowance * np.count_nonzero(self.flagged)
        return decide(replace(evidence, bugs=spent), allowed, costs, by_passes=by_passes)


def _over(top: float, odds: Triple) -> Triple:
    low, value, high = (min(top / (1 + each), 1.0) for each in reversed(odds))
    return low, value, high
