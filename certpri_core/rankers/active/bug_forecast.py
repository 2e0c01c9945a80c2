"""Forecasts of the chance of a bug at each place in an order, fitted to the labels along it."""

import numpy as np
from scipy.special import expit, ndtri

from certpri_core.rankers.active.noisy_or import fit_noisy_or

BINS = 256
KNOTS = np.arange(-3.0, 3.1, 0.25)  # where the trend may bend, in normal scores of the place
KNOT_SPREAD = 0.5
# The usual log-odds at some places. A classifier's fall ever faster once its doubtful head is past.
USUAL = (-6.0, -1.0, 0.0, 0.5, 1.0, 1.5, 2.5, 6.0), (-9.0, -6.0, -3.9, -2.4, -1.2, -0.4, 0.3, 2.0)
GRADED_SLOPE = 0.4
PEERS = 100  # labels against which a forecast is checked
USUAL_MISS = 0.04  # the usual error of their mean chance, before any correction


def normal_scores(order: np.ndarray) -> np.ndarray:
    """Return each input's place in `order` as a normal quantile, with the head highest."""
    scores = np.empty(len(order), np.float32)
    scores[order] = -ndtri((np.arange(len(order), dtype=np.float32) + 0.5) / len(order))
    return scores


def usual_chances(places: np.ndarray) -> np.ndarray:
    """Return the chance of a bug at these normal scores, as assumed before any label."""
    return expit(np.interp(places, *USUAL))


def fit_bug_chances(places: np.ndarray, bugs: np.ndarray, *, graded: bool) -> np.ndarray:
    """Return each place's chance of a bug, by logistic regression on a linear spline."""
    labeled = np.flatnonzero(~np.isnan(bugs))
    grid = np.linspace(places.min() - 1e-3, places.max() + 1e-3, BINS)
    bin_of = np.rint((places - grid[0]) / (grid[1] - grid[0])).astype(np.intp)
    counts = np.bincount(bin_of[labeled], minlength=BINS)
    rates = np.bincount(bin_of[labeled], bugs[labeled], minlength=BINS) / np.maximum(counts, 1)
    # Measured from the labels' middle, the level's prior says nothing about the slope.
    centre = places[labeled].mean()
    bends = np.maximum((grid[:, None] - KNOTS) * np.sign(KNOTS - centre), 0)
    if graded:
        usual = GRADED_SLOPE * (grid - centre)
    else:
        usual = np.interp(grid, *USUAL) - np.interp(centre, *USUAL)
    design = np.c_[np.ones(BINS), usual, grid - centre, bends]
    prior, spread = np.zeros((design.shape[1], 1)), np.full((design.shape[1], 1), KNOT_SPREAD)
    prior[1], spread[0], spread[1] = 1, 2.5, 0.3
    return expit(design @ fit_noisy_or(design, rates, counts, prior, spread))[bin_of, 0]


def corrected_bug_count(coming: np.ndarray, chances: np.ndarray, bugs: np.ndarray) -> float:
    """Return how many bugs to expect among inputs with the chances `coming`.

    A fit to all labels keeps a floor under its chances after the bugs have dried up. So their sum
    moves towards what the labeled inputs with the most similar chances turned out to be.
    """
    if not len(coming):
        return 0.0
    labeled = np.flatnonzero(~np.isnan(bugs))
    apart = np.abs(np.log((chances[labeled] + 1e-9) / (coming.mean() + 1e-9)))
    peers = labeled[np.argsort(apart, kind="stable")[:PEERS]]
    forecast, doubt = chances[peers].sum(), (USUAL_MISS * len(peers)) ** 2
    trust = doubt / (doubt + chances[peers] @ (1 - chances[peers]))
    factor = 1 + trust * (bugs[peers].sum() - forecast) / (forecast + 1e-9)
    # It only shrinks, as a few bugs where hardly any were forecast would multiply it without bound.
    return float(coming.sum() * min(factor, 1))
