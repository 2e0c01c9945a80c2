"""Draw, with known chances, the inputs on which versions of a model disagree."""

from typing import NamedTuple

import numpy as np

HEAVIEST = 3  # a rarer draw would stand for so many inputs that little could be bet on any
_FULL_GAP = 1.3  # times the gaps' mean by their own size, which the many tiny ones do not lower


class PairDraw(NamedTuple):
    """How a disagreement was drawn from the inputs that were then unserved."""

    pairs: list[str]  # of versions, each of whose disagreements could have been drawn
    chance: float  # q, that this input would be the one
    reach: float  # the largest 1 / q


def weights_of(gaps: np.ndarray) -> np.ndarray:
    """Weigh inputs in steps by `Task.gaps`: the wider, the likelier a label tells them apart."""
    if not gaps.any():
        return np.zeros(len(gaps), np.uint8)
    full = _FULL_GAP * np.average(gaps, weights=gaps)
    return np.ceil(HEAVIEST * np.minimum(gaps / full, 1)).astype(np.uint8)


class DisagreementSampler:
    def __init__(self, pairs: list[str], weights: np.ndarray, seed: int) -> None:
        self.pairs, self._seed = pairs, seed % 2**64
        masks = {weight: weights == weight for weight in range(1, HEAVIEST + 1)}
        self._masks = {weight: mask for weight, mask in masks.items() if mask.any()}

    def left(self, taken: np.ndarray) -> int:
        return sum(int(np.count_nonzero(mask > taken)) for mask in self._masks.values())

    def draw(self, taken: np.ndarray, served: int) -> tuple[int, PairDraw] | None:
        """Draw an input that is not taken, in the same way after a restart."""
        free = {weight: mask > taken for weight, mask in self._masks.items()}
        masses = {weight: weight * int(np.count_nonzero(free[weight])) for weight in free}
        total, weights = sum(masses.values()), [weight for weight in free if masses[weight]]
        if not total:
            return None
        spot = int(np.random.default_rng([self._seed, served, *b"pair"]).integers(total))
        for weight in weights:
            if spot < masses[weight]:
                break
            spot -= masses[weight]
        index = int(np.flatnonzero(free[weight])[spot // weight])
        return index, PairDraw(self.pairs, weight / total, total / weights[0])
