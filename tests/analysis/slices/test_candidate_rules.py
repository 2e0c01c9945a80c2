import numpy as np
import pytest

from certpri_core.analysis.slices.attributes.attribute_table import (
    Attribute,
    AttributeTable,
    quantized,
)
from certpri_core.analysis.slices.attributes.bins import number_column
from certpri_core.analysis.slices.beam_search import costs_of, spans_apart
from certpri_core.analysis.slices.candidate_rules import BugEvidence, Proposer
from certpri_core.analysis.slices.rule_names import name_of

COUNT = 3000
INDICES = np.arange(COUNT)


def proposer(columns, bugs, points=None):
    """The ranking says nothing about the bugs."""
    attributes, codes = map(list, zip(*columns, strict=True))
    known = AttributeTable(
        attributes, codes, np.empty(0, int), np.zeros(COUNT + 1, int), points=points
    )
    ranks = np.random.default_rng(0).permutation(COUNT) + 1
    return Proposer(known, BugEvidence(bugs, ranks, np.zeros(COUNT), graded=True))


def names(found):
    return [name_of(each.rule, found.search.attributes) for each in found.proposals()]


def sizes_apart(values):
    attribute, codes = number_column("column", "x", values)
    counts = np.bincount(codes)
    return [counts[low : high + 1].sum() for low, high in spans_apart(attribute, counts)]


@pytest.mark.parametrize("scale", [-1e-6, 1, 1e9])
def test_only_a_valley_sets_a_minority_apart(scale):
    rng = np.random.default_rng(0)
    two_humps = np.r_[rng.normal(0, 1, 2850), rng.normal(9, 0.5, 150)]
    assert 150 in sizes_apart(scale * two_humps)
    for draw in (rng.normal, rng.exponential, rng.uniform, rng.lognormal):
        assert sizes_apart(scale * draw(size=COUNT)) == []


def test_words_share_one_chance_and_common_ones_get_more():
    words = [Attribute("word", str(rank)) for rank in range(5000)]
    chances = np.exp(-costs_of(words, np.outer(range(5000), [1, 0, 0])))
    assert chances.sum() == pytest.approx(1)
    assert chances[0] > chances[200] > 1 / 5000 > chances[-1]


@pytest.mark.parametrize(
    ("passes", "expected"),
    [
        (10, {"camera is 0 and night is 1"}),
        (4, {"camera is 0 and night is 1", "camera is 0"}),
        (0, {"camera is 0"}),
    ],
)
def test_a_second_condition_is_kept_doubted_or_dropped_by_its_labels(passes, expected):
    rng = np.random.default_rng(0)
    camera, night = INDICES % 6, INDICES // 6 % 2
    values = {"camera": camera, "night": night}
    values |= {f"noise {at}": rng.integers(2, size=COUNT) for at in range(60)}
    bugs = np.full(COUNT, np.nan)
    bugs[np.flatnonzero(camera > 0)[:400]] = np.arange(400) % 11 == 0
    bugs[np.flatnonzero((camera == 0) & (night == 1))[:21]] = np.arange(21) % 3 > 0
    bugs[np.flatnonzero((camera == 0) & (night == 0))[:passes]] = 0
    columns = [number_column("column", name, each) for name, each in values.items()]
    assert set(names(proposer(columns, bugs))) == expected


def test_random_bugs_lead_to_no_look_alike_group():
    rng = np.random.default_rng(0)
    bugs = np.where(INDICES < 600, rng.random(COUNT) < 0.3, np.nan)
    points = quantized(rng.standard_t(3, (COUNT, 96)) / 3**0.5)
    found = proposer([number_column("column", "camera", INDICES % 6)], bugs, points)
    assert not [name for name in names(found) if "look-alike" in name]
