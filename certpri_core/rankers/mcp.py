"""Multiple-boundary clustering and prioritization (Shen and others, ASE 2020).

Inputs are grouped by their two likeliest classes. Each round takes from every group the input
with the highest p₂/p₁ that is left, and serves these highest first.
"""

import numpy as np

from certpri_core.rankers.context import RankContext


def score(context: RankContext) -> np.ndarray:
    """Return each input's position in the order, from 0."""
    classes = context.scores["top_classes"][:, :2].astype(np.int64)
    first, second = context.scores["top_probabilities"][:, :2].astype(np.float64).T
    ratio = np.divide(second, first, out=np.ones_like(first), where=first > 0)
    boundary = classes[:, 0] * (classes.max() + 1) + classes[:, 1]

    grouped = np.lexsort((-ratio, boundary))
    group_start = np.searchsorted(boundary[grouped], boundary[grouped])
    rounds = np.empty(len(ratio), dtype=np.int64)
    rounds[grouped] = np.arange(len(ratio)) - group_start
    return np.argsort(np.lexsort((-ratio, rounds)))
