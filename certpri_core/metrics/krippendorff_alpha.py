"""Krippendorff's alpha: how far labelers agree, beyond chance."""

from typing import Any

import numpy as np


def krippendorff_alpha(units: list[list[Any]], *, interval: bool) -> float | None:
    """Return 1 − observed / expected disagreement: 1 is full agreement, and 0 is chance.

    A unit lists the values given to one input: classes or, if `interval`, numbers or vectors,
    which differ by their squared distance. None if no input has two values, or all are equal.
    """
    paired = [unit for unit in units if len(unit) > 1]
    if not paired:
        return None
    sizes = np.array([len(unit) for unit in paired])
    values = [value for unit in paired for value in unit]
    owners = np.repeat(np.arange(len(paired)), sizes)
    within, overall = (_squared_distances if interval else _mismatches)(values, owners, sizes)
    if overall == 0:
        return None
    return float(1 - (len(values) - 1) * (within / (sizes - 1)).sum() / overall)


def _mismatches(
    values: list[Any], owners: np.ndarray, sizes: np.ndarray
) -> tuple[np.ndarray, float]:
    """Count the ordered pairs of unequal values, inside each unit and among all values."""
    code_of: dict[Any, int] = {}
    codes = np.array([code_of.setdefault(value, len(code_of)) for value in values])
    cells, counts = np.unique(owners * len(code_of) + codes, return_counts=True)
    within = sizes**2 - np.bincount(cells // len(code_of), weights=counts**2)
    return within, float(len(values) ** 2 - (np.bincount(codes) ** 2).sum())


def _squared_distances(
    values: list[Any], owners: np.ndarray, sizes: np.ndarray
) -> tuple[np.ndarray, float]:
    """Sum over unordered pairs likewise, as n times the sum of squares about the mean."""
    points = np.array(values, dtype=np.float64).reshape(len(values), -1)
    points -= points[0].copy()  # equal values then give exactly 0
    means = np.add.reduceat(points, sizes.cumsum() - sizes) / sizes[:, None]
    within = sizes * np.bincount(owners, weights=((points - means[owners]) ** 2).sum(axis=1))
    return within, float(len(points) * ((points - points.mean(axis=0)) ** 2).sum())
