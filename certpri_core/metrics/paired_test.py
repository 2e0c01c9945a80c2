"""Which of two versions is more accurate: a confidence sequence for their difference, by betting.

An input's *gain* is +1 if only the second version is right, −1 if only the first, and else 0. For
an input drawn with the chance q, gain / q is unbiased for the total gain of the inputs that were
then unserved. So if the whole total is at most t, betting that it exceeds what is left of t is a
losing game, and by Ville's inequality the wealth ever reaches 1 / α in at most α of all runs. The
interval is the totals that neither this bet nor its mirror image has ruled out.

Inputs that were not drawn count with their gains, but nothing is bet on them.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property

import numpy as np

from certpri_core.metrics.betting_test import Outcome

ALPHA_PER_SIDE = 0.025
# The wealth is split among strategies. Each risks this share of what it can lose on one bet.
BETS = np.array([0.02, 0.07, 0.17, 0.32, 0.52, 0.8])[:, None]
STAKES = np.array([0.065, 0.13, 0.21, 0.24, 0.21, 0.145])[:, None]  # of the wealth, at the start
PRIOR_DRAWS = 10  # imagined draws between level versions, which steady the value and the forecast
_USUAL_DIFFERENCE = 0.03  # in accuracy, which a forecast expects until the labels know better
_SPLITTING_COST = 0.8  # in log wealth, for not knowing the best bet


class Verdict(StrEnum):
    """How the second version stands. Equal means that it is known exactly."""

    BETTER = "better"
    WORSE = "worse"
    EQUAL = "equal"
    UNDECIDED = "undecided"


@dataclass(frozen=True)
class PairedEvidence:
    """A served input without a label has a `least` and a `most` gain that differ."""

    least: np.ndarray  # for each served input, in serving order
    most: np.ndarray
    unserved: int  # how many other inputs can have a gain
    places: np.ndarray  # of the draws among the served, rising
    chances: np.ndarray  # q of each draw
    reaches: np.ndarray  # the largest 1 / q of any input at that draw
    hits: np.ndarray  # whether each draw met a disagreement of these two versions
    one_sided: tuple[int, int] = (0, 0)  # how many of the unserved cannot lose, and cannot gain

    @cached_property
    def mirrored(self) -> "PairedEvidence":
        """The same evidence with the versions swapped."""
        return replace(self, least=-self.most, most=-self.least, one_sided=self.one_sided[::-1])

    @cached_property
    def possible(self) -> range:
        """The totals that the labels leave open for certain."""
        down, up = (self.unserved - count for count in self.one_sided)
        return range(int(self.least.sum()) - down, int(self.most.sum()) + up + 1)

    @cached_property
    def unknown(self) -> int:
        return self.unserved + int(np.count_nonzero(self.least != self.most))

    @cached_property
    def answered(self) -> np.ndarray:
        """A mask of the draws whose gain is known."""
        return self.least[self.places] == self.most[self.places]

    @cached_property
    def sample(self) -> np.ndarray:
        """The gains of the disagreements that were drawn and labeled."""
        return self.least[self.places[self.answered & self.hits]]

    def exceeds(self, total: int, alpha: float) -> bool:
        """Return whether the total gain is shown to be more than `total`.

        An input without a label counts against the bet. No return is below −1.
        """
        if total not in self.possible[:-1]:
            return total < self.possible[0]
        left = total - self._gains_before
        seen = self.least[self.places] / self.chances
        returns = np.maximum((seen - left) / np.maximum(self.reaches + left, 1), -1)
        growth = np.cumsum(np.log1p(BETS * returns), axis=1)
        return bool((np.logaddexp.reduce(growth + np.log(STAKES)) >= -math.log(alpha)).any())

    def lowest(self, alpha: float) -> int:
        """Return the lowest total that is not ruled out."""
        totals = self.possible
        return totals[bisect_left(totals, True, key=lambda total: not self.exceeds(total, alpha))]

    def likeliest(self) -> float:
        """Estimate the total. Until there are draws it is 0, whatever the other labels say.

        The draws' average and the known total are weighed by their inverse variances, so the
        latter takes over as the unknown inputs run out.
        """
        if not (answered := self.answered).any():
            return 0.0
        middles = (self.least + self.most) / 2
        places, reaches = self.places[answered], self.reaches[answered]
        totals = np.cumsum(middles)[places] + middles[places] * (1 / self.chances[answered] - 1)
        share = max(len(self.sample), 1) / len(places)
        weights = 1 / (share * reaches**2)  # a later draw stands for fewer, and so errs less
        level, known = weights[0] * PRIOR_DRAWS / share, 1 / (self.unknown**2 / 3 + 1e-9)
        return float((weights @ totals + known * middles.sum()) / (weights.sum() + level + known))

    @cached_property
    def _gains_before(self) -> np.ndarray:
        return np.cumsum(self.least, dtype=float)[self.places] - self.least[self.places]


@dataclass(frozen=True)
class PairedTest:
    """The test of two versions on so many `inputs`, which is wrong at most `alpha` on each side.

    `doubt` is the gain, downwards and upwards, on further inputs that a version was trained on.
    It can hold a verdict back, and never gives one.
    """

    evidence: PairedEvidence
    inputs: int
    alpha: float
    doubt: tuple[int, int] = (0, 0)

    @cached_property
    def verdict(self) -> Verdict:
        better, worse = self._above(0), self._below(0)
        if better != worse:
            return Verdict.BETTER if better else Verdict.WORSE
        is_level = self.inputs and self.evidence.possible == range(1) and self.doubt == (0, 0)
        return Verdict.EQUAL if is_level else Verdict.UNDECIDED

    def outcome(self, margin: float | None) -> Outcome:
        """Return whether it is at most `margin` less accurate, or without one, better or equal."""
        met = self.verdict in (Verdict.BETTER, Verdict.EQUAL)
        missed = self.verdict == Verdict.WORSE
        if margin is not None:
            met, missed = self._above(self._bar(margin) - 1), self._below(self._bar(margin))
        return Outcome.UNDECIDED if met == missed else Outcome.MET if met else Outcome.MISSED

    @cached_property
    def total(self) -> tuple[int, float, int]:
        """The total gain as (low, value, high)."""
        evidence, (down, up) = self.evidence, self.doubt
        low, high = sorted([evidence.lowest(self.alpha), -evidence.mirrored.lowest(self.alpha)])
        return low + down, min(max(evidence.likeliest(), low), high), high + up

    def draws_needed(self, margin: float | None) -> int:
        """Forecast how many more disagreements need a label to settle `outcome`.

        With a mean gain μ beyond the bar and a mean square v, n draws raise the log wealth by
        nμ² / 2v. Without replacement, n of N draws count as n / (1 − n / N).
        """
        evidence, done = self.evidence, len(self.evidence.sample)
        pool = max(done + evidence.unknown, 1)
        square = (np.count_nonzero(evidence.sample) + PRIOR_DRAWS / 2) / (done + PRIOR_DRAWS / 2)
        steadied = done + max(PRIOR_DRAWS, square * (pool / _USUAL_DIFFERENCE / self.inputs) ** 2)
        edge = (self.total[1] * (done + PRIOR_DRAWS) / steadied - self._bar(margin or 0)) / pool
        cost = _SPLITTING_COST - math.log(self.alpha)
        wanted = 2 * square * cost / (edge**2 + square / steadied)  # the edge is uncertain too
        return min(max(round(wanted / (1 + wanted / pool)) - done, 1), evidence.unknown)

    def _bar(self, margin: float) -> int:
        return -math.floor(margin * self.inputs + 1e-6)

    def _above(self, total: int) -> bool:
        return self.inputs > 0 and self.evidence.exceeds(total - self.doubt[0], self.alpha)

    def _below(self, total: int) -> bool:
        return self.inputs > 0 and self.evidence.mirrored.exceeds(self.doubt[1] - total, self.alpha)
