"""Checks: inputs drawn with known, unequal chances, which measure the model while bugs are hunted.

With p each unserved input's chance of being a bug, one is drawn with the chance

    q = (1 − EVEN) · p^¾ / Σ p^¾ + EVEN / (inputs unserved)

√(p(1 − p)) would give the least variance for each check. A little more weight on likely bugs gives
the least for each bug forgone. The even part catches confident mistakes.
p is rounded to one of a few levels, so that a draw needs only a count of each.
"""

from functools import lru_cache

import numpy as np
from scipy.special import expit

from certpri_core.metrics.evidence import Draw

CHECK_SHARES = {"bugs": 0.0, "both": 0.23, "accuracy": 1.0}
EVEN = 0.35
BLOCK = 25  # each block of picks has its share of checks, at random places
_LIMIT, _STEP = 7.0, 0.5  # of the levels' log-odds
LEVELS = expit(np.arange(-_LIMIT, _LIMIT + _STEP / 2, _STEP))
_APPEAL = LEVELS**0.75
_COUNT_AND_APPEAL, _COUNT_AND_BUGS, _COUNT_AND_NOISE = (
    np.stack([np.ones_like(row), row]) for row in (_APPEAL, LEVELS, LEVELS * (1 - LEVELS))
)

Luck = tuple[float, float]  # uniform in [0, 1): one picks the level, and one its member


def check_due(served: int, share: float, seed: int) -> Luck | None:
    """Whether the pick after `served` others is a check. There is no beat to count along with."""
    block, place = divmod(served, BLOCK)
    return _checks_in(block, share, seed).get(place) if share else None


@lru_cache(maxsize=64)
def _checks_in(block: int, share: float, seed: int) -> dict[int, Luck]:
    count = round((block + 1) * BLOCK * share) - round(block * BLOCK * share)
    generator = np.random.default_rng([seed, block, *b"checks"])
    places = generator.permutation(BLOCK)[:count].tolist()
    return dict(zip(places, map(tuple, generator.random((count, 2)).tolist()), strict=True))


def draw_chances(left: np.ndarray) -> np.ndarray:
    """q for an input of each level, where `left` counts the unserved inputs by level."""
    count, appeal = (_COUNT_AND_APPEAL @ left).tolist()
    return (1 - EVEN) / appeal * _APPEAL + EVEN / count


def describe(left: np.ndarray, chances: np.ndarray, level: int) -> Draw:
    count, expected = (_COUNT_AND_BUGS @ left).tolist()
    reach, variance = (_COUNT_AND_NOISE @ (left / chances)).tolist()
    least = chances.item(left.nonzero()[0][0])
    return Draw(
        chances.item(level), LEVELS.item(level), expected, variance, reach / count, 1 / least
    )


def levels_of(chances: np.ndarray) -> np.ndarray:
    odds = np.clip(chances, LEVELS[0], LEVELS[-1]).astype(np.float32)
    return np.rint((np.log(odds / (1 - odds)) + _LIMIT) / _STEP).astype(np.uint8)


def counts_of(levels: np.ndarray) -> np.ndarray:
    return np.bincount(levels, minlength=len(LEVELS))


class Urn:
    def __init__(self, chances: np.ndarray) -> None:
        self._levels = levels_of(chances)
        self._sizes = counts_of(self._levels).astype(float)
        by_level = np.argsort(self._levels, kind="stable")
        self._members = np.split(by_level, np.cumsum(self._sizes[:-1], dtype=int))

    def left(self, taken: np.ndarray) -> np.ndarray:
        """How many inputs of each level are not taken."""
        return self._sizes - counts_of(self._levels.compress(taken))

    def draw(self, taken: np.ndarray, luck: Luck) -> tuple[int, Draw]:
        left = self.left(taken)
        chances = draw_chances(left)
        edges = (left * chances).cumsum()
        level = int(edges.searchsorted(luck[0] * edges[-1], side="right"))
        members = self._members[level]
        free = members[~taken[members]]
        return free.item(int(luck[1] * len(free))), describe(left, chances, level)
