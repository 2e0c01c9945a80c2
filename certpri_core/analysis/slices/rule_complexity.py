"""What each condition costs a rule: the logarithm of how many it was chosen among."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from certpri_core.analysis.slices.attributes.attribute_table import Source, Trait

THRESHOLD_COST = 2.0  # neighbouring thresholds are nearly one hypothesis
RANGE_COST = 2.0  # beyond that of its two ends, since narrow ranges share few members
COMMON_WORDS = 100  # cost about the same; beyond them a word's cost grows with its rank
VALLEY = 4  # times as thin as the values on both of its sides
FEWEST_IN_A_PEAK, MOST_APART = 15, 0.25


def costs_of(traits: Sequence[Trait], conditions: np.ndarray) -> np.ndarray:
    """Of each row of (trait, low, high). Sources share alike, and words come commonest first."""
    kinds = Counter(trait.source for trait in traits)
    rivals = np.array([kinds[trait.source] for trait in traits], float)
    words = np.array([trait.source == Source.WORD for trait in traits], bool)
    ranks = COMMON_WORDS + np.arange(words.sum())
    rivals[words] = ranks * (1 / ranks).sum()
    at, low, high = conditions.T
    choices = np.log([trait.missing or 1 for trait in traits])[at]
    smooth = np.array([bool(trait.edges) and not trait.exact for trait in traits], bool)[at]
    within = np.where(smooth | (low < high), choices.clip(0, THRESHOLD_COST), choices)
    return np.log(len(kinds) * rivals)[at] + within


def spans_apart(trait: Trait, counts: np.ndarray) -> Iterator[tuple[int, int]]:
    """The codes of a minority that a valley in the values sets apart. No label is read.

    `counts` has one for each edge. Both edges of the valley's bin may be the right threshold.
    """
    if trait.exact or len(trait.edges) < 4:
        return
    widths = np.pad(np.diff(trait.edges[1:]), 1, "edge")  # the outer bins have no end
    peaks = np.where(counts >= max(FEWEST_IN_A_PEAK, counts.sum() / 200), counts / widths, 0)
    sides = np.minimum(np.maximum.accumulate(peaks), np.maximum.accumulate(peaks[::-1])[::-1])
    depths = sides * widths / (counts + 2)
    if depths[valley := int(depths.argmax())] < VALLEY:
        return
    for edge in (valley, valley + 1):
        for low, high in ((0, edge - 1), (edge, trait.missing - 1)):
            if counts[low : high + 1].sum() <= MOST_APART * counts.sum():
                yield low, high
