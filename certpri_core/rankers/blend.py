"""A weighted blend of CertPri with a baseline. Scores differ in units, so ranks are blended."""

import numpy as np
from scipy import stats


def blend(certpri: np.ndarray, baseline: np.ndarray, weight: float) -> np.ndarray:
    """Return the weighted mean of the two ranks, where ties share their mean rank."""
    return weight * stats.rankdata(certpri) + (1 - weight) * stats.rankdata(baseline)
