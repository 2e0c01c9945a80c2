"""L as the endpoint of a reverse Weibull distribution that is fitted to batch maxima.

P(maximum ≤ g) = exp(−((endpoint − g) / scale) ** shape)

Maximum likelihood with three parameters is ill-posed on a handful of maxima. This maximises the
product of spacings (Cheng and Amin, 1983) over a grid of endpoints and shapes instead.
"""

import numpy as np

from certpri_core.gamma.score_records import FitStatus, ScoreStatus

OFFSETS = np.geomspace(0.01, 3.2, 24)  # of the endpoint above the largest, in sample ranges
SHAPES = np.geomspace(1, 10, 12)
EQUAL_WITHIN = 1e-5  # a relative range that float32 rounding explains
GRID_VALUES = 2**17  # the most that are worked on at once


def estimate_lipschitz(fits: np.ndarray, scores: np.ndarray, log_norms: np.ndarray) -> np.ndarray:
    """Fill in `fits` from each input's sampled log slopes, and return log L."""
    broken = scores["status"] == ScoreStatus.NON_FINITE
    log_origin = np.where(broken, -np.inf, scores["log_lipschitz"])
    # A point outside the model's domain, such as a negative pixel under a root, tells nothing.
    log_norms = np.where((log_norms < np.inf) & ~broken[:, None], log_norms, log_origin[:, None])
    largest = np.maximum(log_norms.max(axis=1), log_origin)
    fits["log_unit"] = unit = np.where(np.isfinite(largest), largest, 0)
    fits["origin_norm"] = np.exp(log_origin - unit)
    fits["norms"] = np.exp(log_norms - unit[:, None]).reshape(fits["norms"].shape)
    fit_maxima(fits)
    with np.errstate(divide="ignore"):
        return np.where(broken, np.inf, unit + np.log(fits["endpoint"]))


def fit_maxima(fits: np.ndarray) -> None:
    """Fill in the endpoint, shape, scale and status of records that hold their norms."""
    maxima = np.sort(fits["norms"].max(axis=2).astype(np.float64), axis=1)
    largest, spread = maxima[:, -1], maxima[:, -1] - maxima[:, 0]
    fits["endpoint"], fits["shape"], fits["scale"] = largest, 1, 0
    fits["status"] = FitStatus.EQUAL_MAXIMA
    varied = np.flatnonzero(spread > EQUAL_WITHIN * largest)
    step = max(1, GRID_VALUES // (OFFSETS.size * SHAPES.size * maxima.shape[1]))
    for start in range(0, len(varied), step):
        rows = varied[start : start + step]
        depths = (largest[rows, None] - maxima[rows]) / spread[rows, None]
        offset, shape, scale = _grid_search(depths)
        fits["endpoint"][rows] += OFFSETS[offset] * spread[rows]
        fits["shape"][rows], fits["scale"][rows] = shape, scale * spread[rows]
        edges = [offset == 0, offset == OFFSETS.size - 1]
        statuses = [FitStatus.LOWER_EDGE, FitStatus.UPPER_EDGE]
        fits["status"][rows] = np.select(edges, statuses, FitStatus.OK)
    fits["endpoint"] = np.maximum(fits["endpoint"], fits["origin_norm"])
    fits["status"][fits["endpoint"] == 0] = FitStatus.NO_GRADIENT


def _grid_search(depths: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the best offset's index, shape and scale. `depths` fall from 1 to 0 in each row."""
    # Axes: maxima, inputs, offsets, shapes.
    distances = depths.T[:, :, None, None] + OFFSETS[:, None]
    powers = np.exp(np.log(distances) * SHAPES)
    mean_power = powers.mean(axis=0)  # scale ** shape, by maximum likelihood
    spacings = np.diff(np.exp(-powers / mean_power), axis=0, prepend=0, append=1)
    # Tied maxima leave a spacing of 0 at every grid point, which must not decide the fit.
    quality = np.log(np.maximum(spacings, 1e-300)).sum(axis=0).reshape(len(depths), -1)
    offset, shape = np.unravel_index(quality.argmax(axis=1), (OFFSETS.size, SHAPES.size))
    scale = mean_power[np.arange(len(depths)), offset, shape] ** (1 / SHAPES[shape])
    return offset, SHAPES[shape], scale
