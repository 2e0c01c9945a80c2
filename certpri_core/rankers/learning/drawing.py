"""Checks: inputs drawn with known, unequal chances, which measure the model while bugs are hunted.

With p each unserved input's chance of being a bug, one is drawn with the chance

    q = (1 − EVEN) · √(p(1 − p)) / Σ √(p(1 − p)) + EVEN / (inputs unserved)

The first term gives the least variance if p is right, and the second catches confident mistakes.
p is rounded to one of a few levels, so that a draw sorts nothing and keeps no running state.
"""

from functools import lru_cache

import numpy as np
from scipy.special import expit, logit

from certpri_core.metrics.evidence import Draw

CHECK_SHARES = {"bugs": 0.0, "both": 0.24, "accuracy": 1.0}
EVEN = 0.3
BLOCK = 25  # each block of picks has its share of checks, at random places
_LIMIT, _STEP = 7.0, 0.5  # of the levels' log-odds
LEVELS = expit(np.arange(-_LIMIT, _LIMIT + _STEP / 2, _STEP))
_NOISE = LEVELS * (1 - LEVELS)
_APPEAL = np.sqrt(_NOISE)


def is_check(served: int, share: float, seed: int) -> bool:
    """Whether the pick after `served` others is a check. There is no beat to count along with."""
    block, place = divmod(served, BLOCK)
    return share > 0 and place in _check_places(block, share, seed)


@lru_cache(maxsize=64)
def _check_places(block: int, share: float, seed: int) -> frozenset[int]:
    count = round((block + 1) * BLOCK * share) - round(block * BLOCK * share)
    shuffled = np.random.default_rng([seed, block, *b"places"]).permutation(BLOCK)
    return frozenset(shuffled[:count].tolist())


def draw_chances(left: np.ndarray) -> np.ndarray:
    """q for an input of each level, where `left` counts the unserved inputs by level."""
    return (1 - EVEN) / (left @ _APPEAL) * _APPEAL + EVEN / left.sum()


def describe(left: np.ndarray, chances: np.ndarray, level: int) -> Draw:
    reach = 1 / chances
    figures = (
        *(chances[level], LEVELS[level], left @ LEVELS, left @ (_NOISE * reach)),
        *(left @ reach / left.sum(), reach[left > 0].max()),
    )
    return Draw(*map(float, figures))


class Urn:
    def __init__(self, chances: np.ndarray) -> None:
        odds = logit(np.clip(chances, LEVELS[0], LEVELS[-1]))
        self._levels = np.rint((odds + _LIMIT) / _STEP).astype(np.uint8)
        self._sizes = np.bincount(self._levels, minlength=len(LEVELS))

    def left(self, taken: np.ndarray) -> np.ndarray:
        """How many inputs of each level are not taken."""
        return self._sizes - np.bincount(self._levels.compress(taken), minlength=len(LEVELS))

    def draw(self, taken: np.ndarray, generator: np.random.Generator) -> tuple[int, Draw]:
        left = self.left(taken)
        chances = draw_chances(left)
        edges = np.cumsum(left * chances)
        level = int(edges.searchsorted(generator.random() * edges[-1], side="right"))
        members = np.flatnonzero((self._levels == level) & ~taken)
        return int(members[generator.integers(len(members))]), describe(left, chances, level)
