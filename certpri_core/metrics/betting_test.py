"""Testing by betting: an anytime-valid test of whether the bugs are few enough.

For a spot check, y / q is unbiased for the bugs that were then unserved. So if the set holds more
bugs than allowed, betting each time that y / q falls short of that is a losing game, and by Ville's
inequality the wealth ever grows twentyfold in at most 5% of runs. The opposite bet shows that there
are too many. Only one of the two can be wrong, so at most 5% of runs ever give a wrong verdict.
"""

import math
from enum import StrEnum

import numpy as np

from certpri_core.metrics.evidence import Draw, Evidence

ALPHA, ROUNDING = 0.05, 1e-6
# The wealth is split among strategies. Each risks this share of what it can lose on one bet.
BETS_IF_MET = np.array([0.15, 0.4, 0.7, 0.95])[:, None]
BETS_IF_MISSED = np.array([0.02, 0.06, 0.18, 0.5])[:, None]


class Outcome(StrEnum):
    MET = "met"
    MISSED = "missed"
    UNDECIDED = "undecided"


def allowed_bugs(inputs: int, min_accuracy: float) -> int:
    return math.floor(inputs * (1 - min_accuracy) + ROUNDING)


def decide(
    evidence: Evidence, allowed: float, costs: np.ndarray | None = None, *, by_passes: bool = False
) -> Outcome:
    """Test for at most `allowed` bugs. An input without a verdict counts against either bet.

    A bug may count as a fraction, and then `costs` has the most that each input can count as.
    `by_passes` suits a small group: the bet that it has enough passes risks little on any draw.
    """
    costs = np.ones(evidence.inputs) if costs is None else costs
    served, whole = costs[evidence.served], float(costs.sum())
    fewest = np.nan_to_num(evidence.bugs)
    most = np.where(np.isnan(evidence.bugs), served, evidence.bugs)
    if fewest.sum() > allowed + ROUNDING:
        return Outcome.MISSED
    if most.sum() + whole - served.sum() <= allowed + ROUNDING:
        return Outcome.MET
    counted = ~evidence.unreached[evidence.places]
    places, draw = evidence.places[counted], Draw(*evidence.draws[counted].T)

    def seen_and_left(values: np.ndarray, total: float) -> tuple[np.ndarray, np.ndarray]:
        before = (np.cumsum(values) - values)[places]
        return values[places] / draw.chance, np.maximum(total - before, 0)

    def exceeds(values: np.ndarray, total: float) -> bool:
        seen, left = seen_and_left(values, total)
        return _wins((seen - left) / np.maximum(left, 1), BETS_IF_MISSED)

    if by_passes:
        met = exceeds(served - most, whole - allowed)
    else:
        seen, left = seen_and_left(most, allowed + isinstance(allowed, int))
        met = _wins(
            (left - seen) / np.maximum(costs.max() * draw.most_reach - left, 1), BETS_IF_MET
        )
    if met == exceeds(fewest, allowed):
        return Outcome.UNDECIDED
    return Outcome.MET if met else Outcome.MISSED


def _wins(returns: np.ndarray, bets: np.ndarray) -> bool:
    """Return whether the wealth ever reached 1 / ALPHA. No return is below −1."""
    growth = np.cumsum(np.log1p(bets * returns), axis=1)
    return bool((np.logaddexp.reduce(growth) >= np.log(len(bets) / ALPHA)).any())
