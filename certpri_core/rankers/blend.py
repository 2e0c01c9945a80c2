"""A weighted blend of CertPri with a baseline. Scores differ in units, so ranks are blended."""

import numpy as np


def blend(certpri: np.ndarray, baseline: np.ndarray, weight: float) -> np.ndarray:
    """weight × CertPri's rank + (1 − weight) × the baseline's."""
    return weight * _ranks(certpri) + (1 - weight) * _ranks(baseline)


def _ranks(scores: np.ndarray) -> np.ndarray:
    """Ranks from 1. Ties share their mean rank, which leaves the other method to decide."""
    _, group, sizes = np.unique(scores, return_inverse=True, return_counts=True)
    return (np.cumsum(sizes) - (sizes - 1) / 2)[group]
