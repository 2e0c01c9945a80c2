"""Turn a column of numbers or categories into an attribute and each input's code."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from certpri_core.analysis.slices.attributes.attribute_table import CODE, Attribute, Column

MAX_LEVELS = 2000
FEW_VALUES = 100  # so few values get a bin each, as do whole numbers that repeat, such as cameras
SAMPLE = 50_000
_TAIL = np.array([0, 0.001, 0.0025, 0.005])
_QUANTILES = np.concatenate([_TAIL, np.linspace(0.01, 0.99, 99), 1 - _TAIL[::-1]])


def number_column(source: str, name: str, values: np.ndarray, unit: str = "") -> Column | None:
    """Bin numbers by quantiles, or return None if they do not vary. NaN is a missing value."""
    known = np.isfinite(values)
    ordered = np.sort(values[known]).astype(np.float64)
    distinct = np.unique(ordered)
    if not len(distinct) or (len(distinct) == 1 and known.all()):
        return None
    whole = bool((distinct == distinct.round()).all())
    repeats = len(distinct) <= min(MAX_LEVELS, len(ordered) / 10)
    few, short = len(distinct) <= FEW_VALUES, bool((distinct == distinct.round(4)).all())
    exact = (few or repeats) if whole else (few and repeats and short)
    edges = distinct if exact else _edges(ordered[:: len(ordered) // SAMPLE + 1], whole)
    codes = np.where(known, edges.searchsorted(values, "right") - 1, len(edges))
    return Attribute(source, name, edges=edges.tolist(), exact=exact, unit=unit), codes.astype(CODE)


def category_column(
    source: str, name: str, levels: Sequence[str], codes: np.ndarray
) -> Column | None:
    """Encode categories, or return None if they do not vary or none repeats. "" is missing."""
    counts = np.bincount(codes, minlength=len(levels))
    commonest = np.argsort(-counts, kind="stable")[:MAX_LEVELS]
    kept = [level for level in commonest if counts[level] > 1 and levels[level]]
    if not kept or np.count_nonzero(counts) < 2:
        return None
    new = np.array([len(kept) + bool(level) for level in levels], CODE)
    new[kept] = np.arange(len(kept))
    return Attribute(source, name, levels=[levels[level] for level in kept]), new[codes]


def _edges(ordered: np.ndarray, whole: bool) -> np.ndarray:
    """Choose a round edge in each percentile, in a gap between the values if there is one."""
    edges = {min(float(ordered[0]), np.finfo(np.float32).min)}
    for start, stop in pairwise(np.unique((_QUANTILES * (len(ordered) - 1)).astype(int))):
        window = ordered[start : stop + 1]
        low, high, gaps = window[0], window[-1], np.diff(window)
        if gaps.max() > (high - low) / 3:
            low, high = window[gaps.argmax()], window[gaps.argmax() + 1]
        if low < high:
            edges.add(_roundest(float(low), float(high)))
    found = np.array(list(edges), float)
    return np.unique(np.ceil(found) if whole else found)


def _roundest(low: float, high: float) -> float:
    """Return the number with the fewest digits that is above `low` and at most `high`."""
    middle = low / 2 + high / 2
    coarsest = -math.floor(math.log10(max(abs(low), abs(high)))) - 1
    rounded = (round(middle, digits) + 0.0 for digits in range(coarsest, coarsest + 17))
    return next((number for number in rounded if low < number <= high), high)
