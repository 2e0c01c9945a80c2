"""The complexity penalty of a condition: the logarithm of how many it was chosen among."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from certpri_core.analysis.slices.attributes.attribute_table import Attribute, Source

THRESHOLD_COST = 2.0  # neighbouring thresholds are nearly one hypothesis
RANGE_COST = 2.0  # beyond that of its two ends, since narrow ranges share few members
COMMON_WORDS = 100  # these cost about the same; beyond them a word's cost grows with its rank
VALLEY = 4  # a valley is this many times less dense than the peaks on both sides
MIN_PEAK_SIZE, MAX_SHARE_APART = 15, 0.25


def costs_of(attributes: Sequence[Attribute], conditions: np.ndarray) -> np.ndarray:
    """Return the cost of each row of (attribute, low, high).

    Every source has the same prior weight. Words must be listed with the commonest first.
    """
    kinds = Counter(each.source for each in attributes)
    rivals = np.array([kinds[each.source] for each in attributes], float)
    words = np.array([each.source == Source.WORD for each in attributes], bool)
    ranks = COMMON_WORDS + np.arange(words.sum())
    rivals[words] = ranks * (1 / ranks).sum()
    at, low, high = conditions.T
    choices = np.log([each.missing or 1 for each in attributes])[at]
    smooth = np.array([bool(each.edges) and not each.exact for each in attributes], bool)[at]
    within = np.where(smooth | (low < high), choices.clip(0, THRESHOLD_COST), choices)
    return np.log(len(kinds) * rivals)[at] + within


def spans_apart(attribute: Attribute, counts: np.ndarray) -> Iterator[tuple[int, int]]:
    """Yield the code ranges of a minority that a valley in the histogram sets apart.

    `counts` has one for each bin. Either edge of the valley's bin may be the right threshold.
    """
    if attribute.exact or len(attribute.edges) < 4:
        return
    widths = np.pad(np.diff(attribute.edges[1:]), 1, "edge")  # the outer bins have no end
    peaks = np.where(counts >= max(MIN_PEAK_SIZE, counts.sum() / 200), counts / widths, 0)
    sides = np.minimum(np.maximum.accumulate(peaks), np.maximum.accumulate(peaks[::-1])[::-1])
    depths = sides * widths / (counts + 2)
    if depths[valley := int(depths.argmax())] < VALLEY:
        return
    for edge in (valley, valley + 1):
        for low, high in ((0, edge - 1), (edge, attribute.missing - 1)):
            if counts[low : high + 1].sum() <= MAX_SHARE_APART * counts.sum():
                yield low, high
