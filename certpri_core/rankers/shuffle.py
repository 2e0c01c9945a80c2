"""A seeded shuffle: the order that any other has to beat."""

import numpy as np

from certpri_core.rankers.context import RankContext


def score(context: RankContext) -> np.ndarray:
    return context.generator("random").permutation(len(context.scores))
