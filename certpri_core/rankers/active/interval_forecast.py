"""A forecast of how the accuracy's interval narrows, made by simulating the picks to come."""

from collections.abc import Iterator

import numpy as np

from certpri_core.metrics.bug_count import (
    Z_HIGH,
    Z_LOW,
    count_bugs,
    interval_margin,
    spot_check_weight,
)
from certpri_core.metrics.estimates import spot_checks_needed
from certpri_core.metrics.evidence import Draw, Evidence
from certpri_core.rankers.active.spot_checks import LEVELS, describe_draw, draw_chances

FIRST_STEP, GROWTH = 10, 0.08


def forecast_widths(
    evidence: Evidence, left: np.ndarray, check_share: float
) -> Iterator[tuple[int, float]]:
    """Yield (further labels, interval width). `left` counts the unserved inputs by level."""
    past = Draw(*evidence.draws[evidence.due].T)
    places = evidence.places[evidence.due]
    weights = spot_check_weight(past, evidence.inputs - places)
    sums = np.array([weights.sum(), weights**2 @ past.variance, weights**2 @ past.mean_reach])
    # Skipped and disputed inputs may be either, however many labels follow.
    stuck = float(evidence.passed_over.sum())
    if len(places):
        stuck = max(stuck, weights @ (evidence.passed_over[places] / past.chance) / sums[0])
    count, left = count_bugs(evidence), left.astype(float)
    yield 0, (count.high - count.low) / evidence.inputs
    labels, unserved, scale = 0, round(left.sum()), 1.0
    if unserved and evidence.checks and not spot_checks_needed(evidence):
        scale = max(count.high - count.low - stuck, 0) / _width(sums, left)
    while labels < unserved:
        step = min(max(FIRST_STEP, int(GROWTH * labels)), unserved - labels)
        chances = draw_chances(left)
        draw = describe_draw(left, chances, 0)
        weight = float(spot_check_weight(draw, left.sum()))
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
    return interval_margin(variance, left.sum() - bugs, reach, Z_HIGH) + interval_margin(
        variance, bugs, 0, Z_LOW
    )
