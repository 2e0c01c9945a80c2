"""APFD: the average percentage of faults detected (Rothermel and others, 2001)."""

import numpy as np
from numpy.typing import ArrayLike

from certpri_core.metrics.rauc import as_errors


def apfd(errors: ArrayLike) -> float | None:
    """Return 1 − (mean position of a bug, from 1) / n + 1 / 2n, or None if there is no error.

    `errors` are in the order under test. Squared errors weigh their positions.
    """
    values = as_errors(errors)
    if not values.any():
        return None
    mean_position = np.average(np.arange(1, len(values) + 1), weights=values)
    return float(1 - (mean_position - 0.5) / len(values))
