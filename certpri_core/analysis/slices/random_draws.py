"""What a confirmation's tests count: the labels that were drawn at random, and a group's bugs."""

from dataclasses import dataclass

import numpy as np

from certpri_core.labeling.ledger import Ledger
from certpri_core.labeling.verdict import Status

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
    """A set of inputs with their labels."""

    def __init__(self, members: np.ndarray, ledger: Ledger) -> None:
        self.members = members
        served = np.flatnonzero(members & ledger.taken)
        status, positions = ledger.status[served], ledger.position[served]
        self._bugs_at = np.sort(positions[status == Status.BUG])
        self._settled_at = np.sort(positions[np.isin(status, _SETTLED)])
        self.size, self.bugs = int(np.count_nonzero(members)), len(self._bugs_at)
        self.labeled = self.bugs + int(np.count_nonzero(status == Status.PASS))
        self.unserved = self.size - len(served)

    def bugs_before(self, moment: int) -> int:
        return int(self._bugs_at.searchsorted(moment))

    def open_before(self, moment: int) -> int:
        return self.size - int(self._settled_at.searchsorted(moment))


def may_be_bug(status: np.ndarray) -> np.ndarray:
    return ~np.isin(status, (Status.PASS, Status.UNUSABLE))
