"""The largest entropy −Σ p·ln p of the class probabilities comes first."""

import numpy as np

from certpri_core.rankers.context import RankContext


def score(context: RankContext) -> np.ndarray:
    return -context.scores["entropy"]
