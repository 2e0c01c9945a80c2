"""RAUC: the area under an order's bug-discovery curve, as a share of the ideal order's.

    RAUC-k = Σ_{i≤k} found(i) / Σ_{i≤k} ideal(i)

found(i) sums the first i errors, and ideal(i) the i largest (Zheng, Chen and Jin, ASE 2023).
`errors` are always in the order under test: 0 or 1, or a regression's squared errors.
"""

import numpy as np
from numpy.typing import ArrayLike

from certpri_core.errors import InputError

_POINTS = 400  # on a discovery curve


def rauc(errors: ArrayLike, k: int | None = None) -> float | None:
    """Return how soon an order finds the errors, as a share of what the ideal order achieves.

    Args:
        errors: One error for each input, in the order under test: 0 or 1, or a squared error.
        k: The number of inputs to score, from the first. By default it is all of them.

    Returns:
        RAUC-k, from 0 to 1, where higher is better. It is None if there is no error.

    Example:
        >>> rauc([0, 1, 0, 0])
        0.75
    """
    values = as_errors(errors)
    k = _cutoff(k, len(values))
    return _share_of_ideal(_area(values[:k]), values, k)


def random_rauc(errors: ArrayLike, k: int | None = None) -> float | None:
    """Return the mean RAUC-k over all shuffles of these errors."""
    values = as_errors(errors)
    k = _cutoff(k, len(values))
    return _share_of_ideal(values.mean() * k * (k + 1) / 2, values, k) if k else None


def rauc_range(
    errors: ArrayLike, k: int, unlabeled: int, *, graded: bool
) -> tuple[float, float] | None:
    """Return the lowest and the highest RAUC-k that the `unlabeled` inputs still allow.

    It is None until k inputs are labeled and one of the labels shows an error.
    """
    values = as_errors(errors)
    highest = rauc(values, k)
    if len(values) < k or highest is None:
        return None
    if unlabeled == 0:
        return highest, highest
    if graded:  # an unlabeled input's error has no upper limit
        return 0.0, highest
    return _area(values[:k]) / ideal_area(int(values.sum()) + unlabeled, k), highest


def ideal_area(bugs: int, k: int) -> float:
    """Return Σ_{i≤k} min(i, bugs), the area of the order that puts every bug first."""
    first = min(bugs, k)
    return first * (k - (first - 1) / 2)


def discovery_curve(errors: np.ndarray) -> dict[str, list[float]]:
    """Return the errors found among the first inputs, at counts that are denser at the head."""
    found = np.concatenate([[0.0], np.cumsum(errors)])
    counts = np.arange(len(found))
    if len(counts) > _POINTS:
        counts = np.unique((np.linspace(0, 1, _POINTS) ** 2 * len(errors)).round().astype(int))
    return {"inputs": counts.tolist(), "found": found[counts].tolist()}


def as_errors(errors: ArrayLike) -> np.ndarray:
    """Validate the errors, and return them as float64."""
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


def _cutoff(k: int | None, count: int) -> int:
    if k is not None and k < 1:
        raise InputError(f"k is {k}. Use a whole number from 1, or None for all inputs.")
    return count if k is None else min(k, count)


def _area(errors: np.ndarray, k: int | None = None) -> float:
    """Return Σ_{i≤k} found(i), where no error follows those given."""
    k = len(errors) if k is None else k
    return float((errors * np.arange(k, k - len(errors), -1)).sum())


def _share_of_ideal(area: float, errors: np.ndarray, k: int) -> float | None:
    ideal = _area(np.sort(errors)[::-1][:k])
    return min(float(area) / ideal, 1.0) if ideal > 0 else None
