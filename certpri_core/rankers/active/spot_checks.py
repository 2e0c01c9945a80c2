"""Spot checks: inputs drawn with known, unequal chances, to measure the model during a bug hunt.

This is importance sampling. With p each unserved input's chance of being a bug, it draws with

    q = (1 − EVEN) · p^¾ / Σ p^¾ + EVEN / (inputs unserved)

√(p(1 − p)) would give the least variance for each draw. A little more weight on likely bugs gives
the least for each bug forgone. The even part catches confident mistakes.
p is rounded to one of a few levels, so that a draw needs only a count of each.
"""

from functools import lru_cache

import numpy as np
from scipy.special import expit

from certpri_core.metrics.evidence import Draw

SPOT_CHECK_SHARES = {"bugs": 0.0, "both": 0.23, "accuracy": 1.0}
EVEN = 0.35
BLOCK = 25  # each block of picks has its share of spot checks, at places that nobody can foresee
_LIMIT, _STEP = 7.0, 0.5  # of the levels' log-odds
LEVELS = expit(np.arange(-_LIMIT, _LIMIT + _STEP / 2, _STEP))
_WEIGHTS = LEVELS**0.75
_COUNT_AND_WEIGHT, _COUNT_AND_BUGS, _COUNT_AND_NOISE = (
    np.stack([np.ones_like(row), row]) for row in (_WEIGHTS, LEVELS, LEVELS * (1 - LEVELS))
)

Uniforms = tuple[float, float]  # uniform in [0, 1): one picks the level, and one its member


def spot_check_due(served: int, share: float, seed: int) -> Uniforms | None:
    """Return the random numbers for the pick after `served` others, if it is a spot check."""
    block, place = divmod(served, BLOCK)
    return _checks_in(block, share, seed).get(place) if share else None


@lru_cache(maxsize=64)
def _checks_in(block: int, share: float, seed: int) -> dict[int, Uniforms]:
    count = round((block + 1) * BLOCK * share) - round(block * BLOCK * share)
    generator = np.random.default_rng([seed, block, *b"checks"])
    places = generator.permutation(BLOCK)[:count].tolist()
    return dict(zip(places, map(tuple, generator.random((count, 2)).tolist()), strict=True))


def draw_chances(left: np.ndarray) -> np.ndarray:
    """Return q for an input of each level, where `left` counts the unserved inputs by level."""
    count, weight = (_COUNT_AND_WEIGHT @ left).tolist()
    return (1 - EVEN) / weight * _WEIGHTS + EVEN / count


def describe_draw(left: np.ndarray, chances: np.ndarray, level: int) -> Draw:
    count, expected = (_COUNT_AND_BUGS @ left).tolist()
    reach, variance = (_COUNT_AND_NOISE @ (left / chances)).tolist()
    chance, least = chances.item(level), chances.item(left.nonzero()[0][0])
    return Draw(chance, LEVELS.item(level), expected, variance, reach / count, 1 / least)


def levels_of(chances: np.ndarray) -> np.ndarray:
    odds = np.clip(chances, LEVELS[0], LEVELS[-1]).astype(np.float32)
    return np.rint((np.log(odds / (1 - odds)) + _LIMIT) / _STEP).astype(np.uint8)


def level_counts(levels: np.ndarray) -> np.ndarray:
    return np.bincount(levels, minlength=len(LEVELS))


class SpotCheckSampler:
    def __init__(self, chances: np.ndarray) -> None:
        self._levels = levels_of(chances)
        self._sizes = level_counts(self._levels).astype(float)
        by_level = np.argsort(self._levels, kind="stable")
        self._members = np.split(by_level, np.cumsum(self._sizes[:-1], dtype=int))

    def left(self, taken: np.ndarray) -> np.ndarray:
        """Count the inputs of each level that are not taken."""
        return self._sizes - level_counts(self._levels.compress(taken))

    def draw(self, taken: np.ndarray, uniforms: Uniforms) -> tuple[int, Draw]:
        left = self.left(taken)
        chances = draw_chances(left)
        edges = (left * chances).cumsum()
        level = int(edges.searchsorted(uniforms[0] * edges[-1], side="right"))
        members = self._members[level]
        free = members[~taken[members]]
        return free.item(int(uniforms[1] * len(free))), describe_draw(left, chances, level)
