"""The smallest gap p₁ − p₂ between the two likeliest classes comes first."""

import numpy as np

from certpri_core.rankers.context import RankContext


def score(context: RankContext) -> np.ndarray:
    # `confidence` is p₁ in float64, which still tells inputs apart where float32 reads 1.
    return context.scores["confidence"] - context.scores["top_probabilities"][:, 1]
