"""Which input to serve next: by rank, by what the labels have taught, or at random."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.special import expit, ndtri

from certpri_core.errors import InputError
from certpri_core.rankers.learning.logistic import fit_logistic
from certpri_core.rankers.learning.stored import STEPS_PER_UNIT, open_signals

REFIT_EVERY = 10
DEFAULT_RANDOM_SHARE = 0.05
SCAN_BLOCK = 512
RANDOM_TRIES = 256


@dataclass(frozen=True)
class Pick:
    index: int
    reason: str  # "rank", "learned", "explore" or "random"


class _Line:
    """Inputs in order, read from the first that is not taken."""

    def __init__(self, order: np.ndarray) -> None:
        self.order = order
        self._start = 0

    def first_free(self, taken: np.ndarray) -> int | None:
        start = self._start
        while start < len(self.order):
            free = np.flatnonzero(~taken[self.order[start : start + SCAN_BLOCK]])
            if len(free):
                self._start = start = start + int(free[0])
                return int(self.order[start])
            self._start = start = start + SCAN_BLOCK
        return None


class ServingOrder:
    def __init__(
        self, fixed_order: np.ndarray, signals: Path | None, *, random_share: float, seed: int
    ) -> None:
        if not 0 <= random_share <= 1:
            raise InputError(f"random_share is {random_share}. Use a share from 0 to 1.")
        self._random_share, self._seed = random_share, seed % 2**64
        self._fixed = self._line = _Line(np.asarray(fixed_order))
        count = len(fixed_order)
        self._signals = None if signals is None else open_signals(signals, count)
        self._rank = np.empty(count)
        self._rank[fixed_order] = -ndtri((np.arange(count) + 0.5) / count)
        self._chances: np.ndarray | None = None

    @property
    def ranking(self) -> np.ndarray:
        return self._line.order

    def learn(self, errors: np.ndarray, bugs: np.ndarray) -> None:
        labeled = np.flatnonzero(~np.isnan(bugs))
        if not len(labeled):
            self._line, self._chances = self._fixed, None
            return
        design = np.column_stack([np.ones(len(bugs)), self._rank])
        if self._signals:
            design = np.column_stack([design, self._signals.features / STEPS_PER_UNIT])
        prior, spread = np.zeros(design.shape[1]), np.full(design.shape[1], 0.4)
        prior[:2], spread[0] = (-3, 1.5), 2
        logits = design @ fit_logistic(design[labeled], bugs[labeled], prior, spread)
        self._chances = expit(logits)
        if self._signals:
            self._line = _Line(np.argsort(-logits))

    def pick(self, taken: np.ndarray, served: int) -> Pick | None:
        if served >= len(taken):
            return None
        if int((served + 1) * self._random_share) > int(served * self._random_share):
            return Pick(self._draw(taken, served), "random")
        line = self._line
        index = line.first_free(taken)
        return None if index is None else Pick(index, "rank" if line is self._fixed else "learned")

    def explain(self, index: int) -> str:
        if self._chances is None:
            return "Nothing has been learned yet."
        return f"The labels so far give it a {self._chances[index]:.0%} chance of being a bug."

    def expected_bugs(self, taken: np.ndarray, count: int = 100) -> float | None:
        if self._chances is None:
            return None
        order = self._line.order
        return float(self._chances[order[~taken[order]][:count]].sum())

    def _draw(self, taken: np.ndarray, served: int) -> int:
        generator = np.random.default_rng([self._seed, served, *b"pick"])
        draws = generator.integers(len(taken), size=RANDOM_TRIES)
        free = draws[~taken[draws]]
        return int(free[0] if len(free) else generator.choice(np.flatnonzero(~taken)))
