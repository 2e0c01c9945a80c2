"""A group's error rate, from those of its labels that were drawn at random."""

from dataclasses import dataclass

import numpy as np

from certpri_core.labeling.ledger import Ledger
from certpri_core.labeling.verdict import Status

Span = tuple[float, float, float]  # low, value, high
Z = 1.96
Z_AFTER_SEARCH = 2.8  # the checks in a suspected slice helped to single it out
FEWEST_DRAWS = 8


@dataclass(frozen=True)
class Draws:
    """Inputs drawn at random from those not yet served."""

    indices: np.ndarray
    weights: np.ndarray  # how many unserved inputs each stands for
    moments: np.ndarray  # how many had been served before

    def __getitem__(self, rows: np.ndarray) -> "Draws":
        return Draws(self.indices[rows], self.weights[rows], self.moments[rows])

    @classmethod
    def joined(cls, *parts: "Draws") -> "Draws":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


def checks_of(ledger: Ledger) -> Draws:
    indices = np.flatnonzero((chances := ledger.chance) > 0)
    return Draws(indices, 1 / chances[indices], ledger.position[indices])


def wilson(share: float, count: float, z: float = Z) -> tuple[float, float]:
    if not count:
        return 0.0, 1.0
    reach = z * (max(0, share * (1 - share)) / count + (z / count) ** 2 / 4) ** 0.5
    middle, scale = share + z**2 / count / 2, 1 + z**2 / count
    return max(0.0, (middle - reach) / scale), min(1.0, (middle + reach) / scale)


def weighed(draws: Draws, hits: np.ndarray) -> tuple[float, float]:
    """The weighted share of hits, and how many equal draws would tell as much (Kish)."""
    if not (total := draws.weights.sum()):
        return 0.0, 0.0
    return float(draws.weights @ hits / total), float(total**2 / np.square(draws.weights).sum())


class Group:
    """Some inputs, and their labels. An unusable input is no bug."""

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
        """`guess` is for the unlabeled members. It gives the value, and has no say in the ends.

        Without checks the low end counts the known bugs alone, and the high end takes the
        unlabeled members to be as bad as those that the queue chose.
        """
        checks = self._answered(checks)
        inside = checks[self.members[checks.indices]]
        open_now = self.size - len(self._settled_at)
        as_labeled = wilson(self.bugs / max(1, self.labeled), self.labeled)[1]
        low, high = 0.0, self.bugs + open_now * as_labeled
        if len(inside.indices):
            known, unknown = self._at(checks.moments)
            share, count = weighed(inside, self._status(inside) == Status.BUG)
            # Checks favour likely bugs. If none fell on the other members, those are unaccounted.
            reached = min(unknown, inside.weights.sum() / len(checks.indices))
            low = known + reached * wilson(share, count, Z_AFTER_SEARCH)[0]
            if count >= FEWEST_DRAWS:
                high = known + unknown - reached * (1 - self._most(inside))
        return self._span(low, self.bugs + open_now * guess, high)

    def sampled_rate(self, draws: Draws) -> Span | None:
        """From members that were drawn after the group was chosen. None while they are few."""
        answered = self._answered(draws)
        if not len(answered.indices) or len(answered.indices) < min(
            FEWEST_DRAWS, len(draws.indices)
        ):
            return None
        known, unknown = self._at(answered.moments)
        share, count = weighed(answered, self._status(answered) == Status.BUG)
        rates = wilson(share, count)[0], share, self._most(answered)
        return self._span(*(known + unknown * rate for rate in rates))

    def bugs_before(self, moment: int) -> int:
        return int(self._bugs_at.searchsorted(moment))

    def open_before(self, moment: int) -> int:
        return self.size - int(self._settled_at.searchsorted(moment))

    def _status(self, draws: Draws) -> np.ndarray:
        return self._ledger.status[draws.indices]

    def _answered(self, draws: Draws) -> Draws:
        return draws[self._status(draws) != Status.UNLABELED]

    def _most(self, draws: Draws) -> float:
        """A skipped or disputed input may be a bug."""
        return wilson(*weighed(draws, may_be_bug(self._status(draws))))[1]

    def _at(self, moments: np.ndarray) -> tuple[float, float]:
        """On average over the moments: the members known as bugs, and those not known at all."""
        bugs, settled = (
            at.searchsorted(moments).mean() for at in (self._bugs_at, self._settled_at)
        )
        return float(bugs), self.size - float(settled)

    def _span(self, low: float, value: float, high: float) -> Span:
        """From counts of bugs. The labels themselves set hard limits."""
        most = self.bugs + self.size - len(self._settled_at)
        low, high = np.clip(sorted([low, high]), self.bugs, most).tolist()
        return low / self.size, min(max(value, low), high) / self.size, high / self.size


_SETTLED = (Status.PASS, Status.BUG, Status.UNUSABLE)


def may_be_bug(status: np.ndarray) -> np.ndarray:
    return ~np.isin(status, (Status.PASS, Status.UNUSABLE))
