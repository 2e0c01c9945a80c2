"""Estimate how many bugs the whole set holds, from spot checks drawn with known chances.

For each spot check, with y its verdict and p, q and Σp as in `Draw`, the difference estimator

    Z = (bugs served before it) + Σp + (y − p) / q

is unbiased for the total, whatever chose the other inputs and however wrong p is. Its last term is
the Horvitz–Thompson estimate of p's error. The Z are averaged with weights fixed before each draw.

The interval is built as Wilson's is. Each end is the total that lies about two standard errors
away, by the variance that would hold there: if that many more of the passes were bugs, or of the
bugs passes, picked evenly. So it leaves room for confident mistakes that no spot check has met.
"""

from typing import NamedTuple

import numpy as np

from certpri_core.metrics.evidence import Draw, Evidence

# Standard errors to each end, for tails of 1.6% and 3.3%. One lucky draw raises the average far,
# and the high end has much room already, so equal tails would be wider and miss more often.
Z_LOW, Z_HIGH = 2.15, 1.84
UNSEEN = 0.1  # the share of bugs that a spot check's weight allows for, beyond what p expects


class Count(NamedTuple):
    low: float
    high: float
    centre: float  # unbiased, but unsteady while there are few spot checks
    open: float = 0.0  # how many inputs the spot checks without a verdict stand for


def spot_check_weight(draw: Draw, unserved: np.ndarray | float) -> np.ndarray:
    """Return a spot check's weight: the inverse of the variance that was expected of it."""
    return np.asarray(1 / (draw.variance + UNSEEN * unserved * draw.mean_reach))


def interval_margin(variance: float, pool: float, reach: float, z: float) -> float:
    """Return the distance to one end, if a `pool` of inputs, each standing for `reach`, may flip.

    With θ of the pool flipped, the variance is (1 − θ)² variance + θ(1 − θ) pool · reach.
    """
    if pool <= 0:
        return 0.0
    seen, flipped = z**2 * variance, z**2 * pool * reach
    half = seen - flipped / 2
    root = np.sqrt(flipped**2 / 4 + seen * pool**2)
    share = seen / (root + half) if half > 0 else (root - half) / (pool**2 - seen + flipped)
    return float(pool * share)


def count_bugs(evidence: Evidence, sizes: np.ndarray | None = None) -> Count:
    """Return a 95% interval for the bugs, or for their summed `sizes`, which are from 0 to 1.

    An input without a verdict counts as a pass for the low end, and as a bug for the high end.
    """
    served = np.ones(len(evidence.served)) if sizes is None else sizes[evidence.served] * 1.0
    whole = float(evidence.inputs if sizes is None else sizes.sum())
    fewest, most = (np.nan_to_num(evidence.bugs, nan=fill) * served for fill in (0, 1))
    floor, ceiling = float(fewest.sum()), float(most.sum() + whole - served.sum())
    if not evidence.due.any():
        return Count(floor, ceiling, (floor + ceiling) / 2)

    places, draw = evidence.places[evidence.due], Draw(*evidence.draws[evidence.due].T)
    weights = spot_check_weight(draw, evidence.inputs - places)
    weights /= weights.sum()
    _fill_unreached(evidence, fewest, most, served, np.bincount(places, weights, len(served)))
    room = weights @ (whole - _before(served, places))

    def average(bugs: np.ndarray) -> tuple[float, float, float]:
        """Return the total, the part that was unserved at the spot checks, and its variance."""
        left = bugs[places] / draw.chance
        if sizes is None:
            left += draw.expected - draw.guess / draw.chance
        totals = _before(bugs, places) + left
        total = weights @ totals
        return total, weights @ left, weights**2 @ (totals - total) ** 2

    lower, left, variance = average(fewest)
    hits = weights * fewest[places] / draw.chance
    reach = hits @ hits / hits.sum() if hits.any() else 0.0
    # A continuity correction of half a hit, since Wilson's low end is too high where hits are few.
    below = interval_margin(variance, left - reach / 2, reach, Z_LOW)
    low = min(lower, ceiling) - reach / 2 - below
    if left <= reach / 2 or not hits.any():
        low = floor

    upper, left, variance = average(most)
    # A part of the set may consist of the inputs that are drawn least.
    reach = weights**2 @ (draw.mean_reach if sizes is None else draw.most_reach)
    if sizes is not None and sizes.dtype == bool and room > 0:
        # Of a group, that can hold only for the members that its own spot checks do not stand for.
        own = weights * served[places] / draw.chance
        reach = min(reach, (own @ own + max(room - own.sum(), 0) * reach) / max(room, own.sum()))
    # What has gone out in a batch since the last spot check is still part of the unserved.
    is_out = evidence.unreached & (np.arange(len(most)) > places.max())
    high = max(upper, float(most[~is_out].sum())) + interval_margin(
        variance, room - left, reach, Z_HIGH
    )
    unanswered = float(weights @ ((most - fewest)[places] / draw.chance))
    ends = max(float(low), floor), min(float(high), ceiling)
    return Count(*ends, float(lower + upper) / 2, unanswered)


def wilson_interval(share: float, count: float) -> tuple[float, float]:
    """Return Wilson's 95% score interval for a share of `count` draws."""
    if not count:
        return 0.0, 1.0
    z = 1.96
    reach = z * (max(0, share * (1 - share)) / count + (z / count) ** 2 / 4) ** 0.5
    middle, scale = share + z**2 / count / 2, 1 + z**2 / count
    return max(0.0, (middle - reach) / scale), min(1.0, (middle + reach) / scale)


def _fill_unreached(
    evidence: Evidence, fewest: np.ndarray, most: np.ndarray, sizes: np.ndarray, weights: np.ndarray
) -> None:
    """Bound the bugs in each batch's unreached rows by its reached ones, in place.

    An input counts in the total by the `weights` of the spot checks that were drawn after it.
    """
    counts = (1 - np.cumsum(weights)).clip(1e-9)
    for reached, unreached in evidence.batches:
        if total := (own := counts[reached]) @ sizes[reached]:
            sample = total**2 / np.square(own * sizes[reached]).sum()  # Kish's effective size
            for end, bugs in enumerate((fewest, most)):
                share = wilson_interval(own @ bugs[reached] / total, sample)[end]
                bugs[unreached] = share * sizes[unreached]


def _before(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    return np.cumsum(values)[places] - values[places]
