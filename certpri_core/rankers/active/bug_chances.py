"""Forecasts of the chance of a bug along an order, and of how the accuracy's interval narrows."""

from collections.abc import Iterator

import numpy as np
from scipy.special import expit, ndtri

from certpri_core.metrics import bug_count
from certpri_core.metrics.estimates import spot_checks_needed
from certpri_core.metrics.evidence import Draw, Evidence
from certpri_core.rankers.active.noisy_or import fit_noisy_or
from certpri_core.rankers.active.spot_checks import LEVELS, describe_draw, draw_chances

BINS = 256
KNOTS = np.arange(-3.0, 3.1, 0.25)  # where the trend may bend, in normal scores of the place
KNOT_SPREAD = 0.5
# The usual log-odds at some places. A classifier's fall ever faster once its doubtful head is past.
USUAL = (-6.0, -1.0, 0.0, 0.5, 1.0, 1.5, 2.5, 6.0), (-9.0, -6.0, -3.9, -2.4, -1.2, -0.4, 0.3, 2.0)
GRADED_SLOPE = 0.4
PEERS = 100  # labels against which a forecast is checked
USUAL_MISS = 0.04  # the usual error of their mean chance, before any correction

FIRST_STEP, GROWTH = 10, 0.08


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


def forecast_widths(
    evidence: Evidence, left: np.ndarray, check_share: float
) -> Iterator[tuple[int, float]]:
    """Simulate picks, and yield (more labels, width). `left` counts unserved inputs by level."""
    past = Draw(*evidence.draws[evidence.due].T)
    places = evidence.places[evidence.due]
    weights = bug_count.spot_check_weight(past, evidence.inputs - places)
    sums = np.array([weights.sum(), weights**2 @ past.variance, weights**2 @ past.mean_reach])
    # Skipped and disputed inputs may be either, however many labels follow.
    stuck = float(evidence.passed_over.sum())
    if len(places):
        stuck = max(stuck, weights @ (evidence.passed_over[places] / past.chance) / sums[0])
    count, left = bug_count.count_bugs(evidence), left.astype(float)
    yield 0, (count.high - count.low) / evidence.inputs
    labels, unserved, scale = 0, round(left.sum()), 1.0
    if unserved and evidence.checks and not spot_checks_needed(evidence):
        scale = max(count.high - count.low - stuck, 0) / _width(sums, left)
    while labels < unserved:
        step = min(max(FIRST_STEP, int(GROWTH * labels)), unserved - labels)
        chances = draw_chances(left)
        draw = describe_draw(left, chances, 0)
        weight = float(bug_count.spot_check_weight(draw, left.sum()))
        added = weight * np.array([1, weight * draw.variance, weight * draw.mean_reach])
        sums += step * check_share * added
        labels += step
        left -= np.minimum(left, step * check_share * left * chances)
        left = np.diff(np.minimum(np.cumsum(left), unserved - labels), prepend=0)  # the head goes
        width = scale * _width(sums, left) if sums[0] else np.inf
        yield labels, (stuck + min(width, unserved - labels)) / evidence.inputs


def _width(sums: np.ndarray, left: np.ndarray) -> float:
    variance, reach = sums[1:] / sums[0] ** 2
    bugs = left @ LEVELS
    above = bug_count.interval_margin(variance, left.sum() - bugs, reach, bug_count.Z_HIGH)
    return above + bug_count.interval_margin(variance, bugs, 0, bug_count.Z_LOW)
