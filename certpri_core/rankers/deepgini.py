"""DeepGini (Feng and others, ISSTA 2020): the largest impurity 1 − Σp² comes first."""

import numpy as np

from certpri_core.rankers.context import RankContext


def score(context: RankContext) -> np.ndarray:
    return -context.scores["gini"]
