"""The chance of a bug at each place in an order, from the labels along it."""

import numpy as np
from scipy.special import expit, ndtri

from certpri_core.rankers.learning.causes import fit_causes

BINS = 256
BENDS = np.arange(-3.0, 3.1, 0.25)  # where the trend may bend, in normal scores of the place
BEND_SPREAD = 0.5
SLOPE, GRADED_SLOPE = 0.9, 0.4  # the usual fall in log-odds along an order
USUAL_LEVEL = -2.5  # the log-odds in its middle


def normal_scores(order: np.ndarray) -> np.ndarray:
    """For each input, its place in `order` on a normal scale, the head highest."""
    scores = np.empty(len(order), np.float32)
    scores[order] = -ndtri((np.arange(len(order), dtype=np.float32) + 0.5) / len(order))
    return scores


def usual_chances(places: np.ndarray) -> np.ndarray:
    """Before any label."""
    return expit(USUAL_LEVEL + SLOPE * places)


def chances_along(places: np.ndarray, bugs: np.ndarray, *, graded: bool) -> np.ndarray:
    """A smooth trend in the log-odds over standardised places, continued beyond the last label."""
    labeled = np.flatnonzero(~np.isnan(bugs))
    grid = np.linspace(places.min() - 1e-3, places.max() + 1e-3, BINS)
    bin_of = np.rint((places - grid[0]) / (grid[1] - grid[0])).astype(np.intp)
    counts = np.bincount(bin_of[labeled], minlength=BINS)
    rates = np.bincount(bin_of[labeled], bugs[labeled], minlength=BINS) / np.maximum(counts, 1)
    # Measured from the labels' middle, the level's prior says nothing about the slope.
    centre = places[labeled].mean()
    bends = np.maximum((grid[:, None] - BENDS) * np.sign(BENDS - centre), 0)
    design = np.c_[np.ones(BINS), grid - centre, bends]
    prior, spread = np.zeros((design.shape[1], 1)), np.full((design.shape[1], 1), BEND_SPREAD)
    prior[1] = GRADED_SLOPE if graded else SLOPE
    spread[0] = 2.5
    return expit(design @ fit_causes(design, rates, counts, prior, spread))[bin_of, 0]
