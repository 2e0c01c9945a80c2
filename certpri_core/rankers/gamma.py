"""CertPri (Zheng, Chen and Jin, ASE 2023): the smallest movement cost γ_L comes first."""

import numpy as np

from certpri_core.gamma.score_records import first_order
from certpri_core.rankers.context import RankContext


def score(context: RankContext) -> np.ndarray:
    return first_order(context.scores)
