"""Intervals for the ratio of two estimated totals, by the method of variance estimates recovery.

MOVER (Donner and Zou, 2012) reads each total's variance off the end of its own interval that
matters, so an interval that is wide for want of hits stays wide in the ratio.
"""

import math

Triple = tuple[float, float, float]


def ratio(top: Triple, bottom: Triple) -> Triple:
    """Divide two independent totals, of which neither is negative. The high end may be infinite."""
    value = top[1] / bottom[1] if bottom[1] else math.inf
    inverse = _lowest(bottom, top)
    return min(_lowest(top, bottom), value), value, max(1 / inverse if inverse else math.inf, value)


def share(part: Triple, whole: Triple) -> Triple:
    low, value, high = (min(each, 1.0) for each in ratio(part, whole))
    return low, value, high


def minus(whole: float, part: Triple) -> Triple:
    low, value, high = (max(whole - each, 0.0) for each in reversed(part))
    return low, value, high


def share_text(span: Triple | None) -> str:
    if span is None:
        return "–"
    low, value, high = (f"{each:.1%}" for each in span)
    return value if low == high else f"{value} ({low} to {high})"


def _lowest(top: Triple, bottom: Triple) -> float:
    """Solve (a − r·b)² = (a − a_low)² + r²·(b_high − b)² for its lower root."""
    (low, a, _), (_, b, high) = top, bottom
    if low <= 0:
        return 0.0
    below, above = a - low, high - b
    root = math.sqrt(max((a * above) ** 2 + (b * below) ** 2 - (above * below) ** 2, 0))
    return low * (a + below) / (a * b + root) if a * b + root else math.inf
