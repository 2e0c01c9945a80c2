"""The prediction that other opinions support least comes first."""

import numpy as np

from certpri_core.rankers.context import RankContext
from certpri_core.rankers.ensemble.collect_opinions import collect_opinions


def score(context: RankContext) -> np.ndarray:
    return collect_opinions(context).consensus
