"""CertPri (Zheng, Chen and Jin, ASE 2023): the smallest movement cost γ_L comes first."""

import numpy as np

from certpri_core.gamma.score_records import gamma_sort_key
from certpri_core.rankers.context import RankContext


def score(context: RankContext) -> np.ndarray:
    return gamma_sort_key(context.scores)
