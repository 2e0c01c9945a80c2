"""The input that the metrics of an order share."""

import numpy as np
from numpy.typing import ArrayLike

from certpri_core.errors import InputError


def as_errors(errors: ArrayLike) -> np.ndarray:
    """One error an input, as float64: 0 or 1, or a regression's squared error."""
    try:
        values = np.asarray(errors, dtype=np.float64)
    except (TypeError, ValueError) as cause:
        raise InputError("The errors are not numbers. Give 0 or 1, or squared errors.") from cause
    if values.ndim != 1:
        raise InputError(f"The errors have shape {values.shape}. Give one number for each input.")
    if not (np.isfinite(values) & (values >= 0)).all():
        raise InputError(
            "An error is negative, NaN or infinite. Give 0 or 1, or squared errors, "
            "and leave out the inputs that have no label."
        )
    return values
