"""Estimate a group's error rate from those of its labels that were drawn at random."""

from dataclasses import dataclass

import numpy as np

from certpri_core.labeling.ledger import Ledger
from certpri_core.labeling.verdict import Status
from certpri_core.metrics.bug_count import wilson_interval

Span = tuple[float, float, float]  # low, value, high
Z_AFTER_SEARCH = 2.8  # the spot checks in a suspected slice helped to single it out
MIN_DRAWS = 8
_SETTLED = (Status.PASS, Status.BUG, Status.UNUSABLE)


@dataclass(frozen=True)
class Draws:
    """Inputs drawn at random from those not yet served."""

    indices: np.ndarray
    weights: np.ndarray  # how many unserved inputs each stands for
    moments: np.ndarray  # how many had been served before

    def __getitem__(self, rows: np.ndarray) -> "Draws":
        return Draws(self.indices[rows], self.weights[rows], self.moments[rows])

    def __add__(self, other: "Draws") -> "Draws":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Draws(*map(np.concatenate, pairs))


def spot_checks_of(ledger: Ledger) -> Draws:
    indices = np.flatnonzero((chances := ledger.chance) > 0)
    return Draws(indices, 1 / chances[indices], ledger.position[indices])


def weighted_share(draws: Draws, hits: np.ndarray) -> tuple[float, float]:
    """Return the weighted share of hits, and Kish's effective sample size."""
    if not (total := draws.weights.sum()):
        return 0.0, 0.0
    return float(draws.weights @ hits / total), float(total**2 / np.square(draws.weights).sum())


class Group:
    """A set of inputs with their labels. Its rates leave out those known to be unusable."""

    def __init__(self, members: np.ndarray, ledger: Ledger) -> None:
        self.members, self._ledger = members, ledger
        served = np.flatnonzero(members & ledger.taken)
        status, positions = ledger.status[served], ledger.position[served]
        self._bugs_at = np.sort(positions[status == Status.BUG])
        self._settled_at = np.sort(positions[np.isin(status, _SETTLED)])
        self.size, self.bugs = int(np.count_nonzero(members)), len(self._bugs_at)
        self.labeled = self.bugs + int(np.count_nonzero(status == Status.PASS))
        self.unserved = self.size - len(served)

    def suspected_rate(self, checks: Draws, guess: float) -> Span:
        """Estimate the rate from spot checks. `guess`, for the unlabeled members, sets the value.

        Without spot checks the low end counts the known bugs alone, and the high end takes the
        unlabeled members to be as bad as those that the queue chose. `guess` moves neither end.
        """
        checks = self._answered(checks)
        inside = checks[self.members[checks.indices]]
        open_now = self.size - len(self._settled_at)
        as_labeled = wilson_interval(self.bugs / max(1, self.labeled), self.labeled)[1]
        low, high = 0.0, self.bugs + open_now * as_labeled
        if len(inside.indices):
            known, unknown = self._known_at(checks.moments)
            share, count = weighted_share(inside, self._status(inside) == Status.BUG)
            # Spot checks favour likely bugs, so they may say nothing about the other members.
            reached = min(unknown, inside.weights.sum() / len(checks.indices))
            low = known + reached * wilson_interval(share, count, Z_AFTER_SEARCH)[0]
            if count >= MIN_DRAWS:
                high = known + unknown - reached * (1 - self._high_end(inside))
        return self._span(low, self.bugs + open_now * guess, high)

    def sampled_rate(self, draws: Draws) -> Span | None:
        """Estimate the rate from a confirmation's members, or return None while they are few."""
        answered = self._answered(draws)
        if len(answered.indices) < max(1, min(MIN_DRAWS, len(draws.indices))):
            return None
        known, unknown = self._known_at(answered.moments)
        share, count = weighted_share(answered, self._status(answered) == Status.BUG)
        rates = wilson_interval(share, count)[0], share, self._high_end(answered)
        return self._span(*(known + unknown * rate for rate in rates))

    def bugs_before(self, moment: int) -> int:
        return int(self._bugs_at.searchsorted(moment))

    def open_before(self, moment: int) -> int:
        return self.size - int(self._settled_at.searchsorted(moment))

    def _status(self, draws: Draws) -> np.ndarray:
        return self._ledger.status[draws.indices]

    def _answered(self, draws: Draws) -> Draws:
        return draws[self._status(draws) != Status.UNLABELED]

    def _high_end(self, draws: Draws) -> float:
        """Return the high end of the rate, for which a skipped or disputed input is a bug."""
        return wilson_interval(*weighted_share(draws, may_be_bug(self._status(draws))))[1]

    def _known_at(self, moments: np.ndarray) -> tuple[float, float]:
        """Count the members known as bugs and those not known at all, averaged over moments."""
        settled = self._settled_at.searchsorted(moments).mean()
        return float(self._bugs_at.searchsorted(moments).mean()), self.size - float(settled)

    def _span(self, low: float, value: float, high: float) -> Span:
        """Turn counts of bugs into rates, within the limits that the labels themselves set."""
        most = self.bugs + self.size - len(self._settled_at)
        low, high = np.clip(sorted([low, high]), self.bugs, most).tolist()
        usable = max(self.size - (len(self._settled_at) - self.labeled), 1)
        return low / usable, min(max(value, low), high) / usable, high / usable


def may_be_bug(status: np.ndarray) -> np.ndarray:
    return ~np.isin(status, (Status.PASS, Status.UNUSABLE))
