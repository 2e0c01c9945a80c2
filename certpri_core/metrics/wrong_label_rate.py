"""The share of first labels that are wrong, from second labels that were chosen by stratum."""

import math
from collections.abc import Sequence

from certpri_core.metrics.bug_count import wilson_interval
from certpri_core.metrics.ratios import Triple


def wrong_label_rate(strata: Sequence[tuple[int, Sequence[float]]]) -> Triple | None:
    """Each stratum has its size, and for a random sample of it whether the first label was wrong.

    An open dispute counts as ½, since one of its two labels is wrong. The result is None until
    each stratum has a sample.
    """
    strata = [(size, wrong) for size, wrong in strata if size]
    if not strata or not all(wrong for _, wrong in strata):
        return None
    whole, value, below, above = sum(size for size, _ in strata), 0.0, 0.0, 0.0
    for size, wrong in strata:
        share, unseen = sum(wrong) / len(wrong), 1 - len(wrong) / size
        # The more of a stratum is relabeled, the less is left to doubt.
        low, high = wilson_interval(share, len(wrong) / unseen) if unseen else (share, share)
        value += size * share
        below = math.hypot(below, size * (share - low))
        above = math.hypot(above, size * (high - share))
    # The labelers' rate is itself known only from this many labels.
    low, high = wilson_interval(value / whole, whole)
    below, above = math.hypot(below, value - whole * low), math.hypot(above, whole * high - value)
    return max(value - below, 0) / whole, value / whole, min(value + above, whole) / whole
