import numpy as np
import pytest
from scipy.stats import binomtest, chisquare, norm

from certpri_core.metrics import bug_count
from certpri_core.metrics.betting_test import allowed_bugs, decide
from certpri_core.metrics.bug_count import count_bugs
from certpri_core.metrics.evidence import Draw, Evidence, PartialBatch, uniform_draws
from certpri_core.rankers.active.bug_chances import corrected_bug_count
from certpri_core.rankers.active.serving_order import ServingOrder
from certpri_core.rankers.active.spot_checks import (
    LEVELS,
    SpotCheckSampler,
    levels_of,
    spot_check_due,
)

INPUTS = 2000
CHANCES = 0.6 * np.exp(-np.arange(INPUTS) / 200)


def sample(bugs, inputs):
    """A uniform sample, with no guess."""
    places = np.arange(len(bugs))
    draws = uniform_draws(inputs - places, bugs) * [1, 0, 0, 0, 1, 1]
    return Evidence(inputs, places, np.array(bugs, float), places < 0, places, draws)


def play(bugs, count, seed):
    """Every other pick is a spot check. The chances know nothing of any confident mistake."""
    urn, taken, served, draws = SpotCheckSampler(CHANCES), np.zeros(INPUTS, bool), [], {}
    for place in range(count):
        index = taken.argmin()
        if luck := spot_check_due(place, 0.5, seed):
            index, draws[place] = urn.draw(taken, luck)
        taken[index] = True
        served.append(index)
    places, draws = np.array(list(draws)), np.array(list(draws.values()))
    return Evidence(INPUTS, np.array(served), bugs[served], np.zeros(count, bool), places, draws)


@pytest.fixture(scope="module")
def runs():
    bugs = (np.random.default_rng(0).random(INPUTS) < CHANCES + 0.03) * 1.0
    return bugs, [play(bugs, 400, seed) for seed in range(100)]


def test_each_input_is_drawn_with_the_chance_that_is_stored():
    chances, taken = np.array([0.9, 0.5, 0.5, 0.1, 0.01, 0, 1]), np.arange(7) == 1
    urn, rng = SpotCheckSampler(chances), np.random.default_rng(0)
    picks = [urn.draw(taken, tuple(rng.random(2))) for _ in range(3000)]
    draws = dict(picks)
    assert sorted(draws) == [0, 2, 3, 4, 5, 6]
    q = np.array([draws[index].chance for index in sorted(draws)])
    p = LEVELS[levels_of(chances[~taken])]
    assert q == pytest.approx(0.65 * p**0.75 / (p**0.75).sum() + 0.35 / 6)
    counts = np.unique([index for index, _ in picks], return_counts=True)[1]
    assert chisquare(counts, 3000 * q).pvalue > 0.001
    whole = p.sum(), (p * (1 - p) / q).sum(), (1 / q).mean(), (1 / q).max()
    assert draws[3] == pytest.approx(Draw(q[2], p[2], *whole))


@pytest.mark.parametrize("hits", [0, 3, 20, 50])
def test_a_plain_sample_of_a_large_set_gives_wilsons_interval(hits):
    low, high, centre, _ = np.array(count_bugs(sample(np.arange(50) < hits, 10**8))) / 10**8
    upper, lower = (
        binomtest(hits, 50).proportion_ci(2 * norm.cdf(z) - 1, method)
        for z, method in ((bug_count.Z_HIGH, "wilson"), (bug_count.Z_LOW, "wilsoncc"))
    )
    assert (centre, high) == pytest.approx((hits / 50, upper.high), abs=1e-4)
    assert low == pytest.approx(lower.low, abs=0.011)
    assert norm.sf(bug_count.Z_HIGH) + norm.sf(bug_count.Z_LOW) <= 0.05


@pytest.mark.parametrize("part", [None, np.arange(INPUTS) % 3 == 0], ids=["all", "a class"])
def test_counts_are_unbiased_and_covered_although_the_chances_are_wrong(runs, part):
    bugs, evidence = runs
    total, widths = bugs[slice(None) if part is None else part].sum(), []
    for labels in (100, 400):
        low, high, centre, _ = np.array([count_bugs(e.first(labels), part) for e in evidence]).T
        assert centre.mean() == pytest.approx(total, abs=3 * centre.std() / 10)
        assert ((low <= total) & (total <= high)).sum() >= 93
        widths.append((high - low).mean())
    assert widths[1] < 0.6 * widths[0]


def test_a_spot_check_on_its_way_is_left_out_and_an_overdue_one_may_be_either():
    passes = np.zeros(40)
    on_its_way, overdue = (np.insert(passes, place, np.nan) for place in (40, 5))
    high = count_bugs(sample(passes, 10**6)).high
    assert count_bugs(sample(on_its_way, 10**6)).high == pytest.approx(high, abs=2)
    as_bug = count_bugs(sample(np.nan_to_num(overdue, nan=1), 10**6))
    assert count_bugs(sample(overdue, 10**6))[:2] == (0, as_bug.high)


def test_a_gate_asked_after_every_ten_labels_is_seldom_wrong_and_does_decide(runs):
    bugs, evidence = runs
    total = int(bugs.sum())
    for allowed, wrong in ((total, "missed"), (total - 1, "met")):
        erred = [
            any(decide(run.first(labels), allowed) == wrong for labels in range(10, 401, 10))
            for run in evidence
        ]
        assert sum(erred) <= 5
    assert sum(decide(run, total + 300) == "met" for run in evidence) >= 90
    assert sum(decide(run, total // 2) == "missed" for run in evidence) >= 90


@pytest.mark.parametrize(
    ("verdicts", "outcome"),
    [([1, 1, 1], "missed"), ([1, 1] + [0] * 8, "met"), ([1, 1, np.nan] + [0] * 7, "undecided")],
)
def test_a_gate_counts_where_counting_decides(verdicts, outcome):
    places, none = np.arange(len(verdicts)), np.empty(0, int)
    evidence = Evidence(10, places, np.array(verdicts, float), places < 0, none, np.empty((0, 6)))
    assert decide(evidence, allowed_bugs(10, 0.8)) == outcome


def test_a_forecast_falls_once_inputs_like_the_coming_ones_have_stopped_being_bugs():
    chances, bugs = np.full(200, 0.05), np.r_[np.zeros(100), np.full(100, np.nan)]
    assert corrected_bug_count(chances[100:], chances, bugs) < 1.5
    bugs[:5] = 1
    assert corrected_bug_count(chances[100:], chances, bugs) == pytest.approx(5)


def test_the_top_half_of_a_shuffled_batch_stands_for_its_other_half():
    generator, inputs, size = np.random.default_rng(0), 500, 400
    bugs, held, widths = (
        1.0 * (generator.random(inputs) < np.linspace(0.6, 0, inputs) ** 2 * 2),
        [],
        [],
    )
    for seed in range(60):
        order = ServingOrder(np.arange(inputs), None, random_share=0, check_share=0.5, seed=seed)
        taken, picks = np.zeros(inputs, bool), []
        for served in range(size):
            picks.append(order.pick(taken, served))
            taken[picks[-1].index] = True
        batch = PartialBatch(*np.split(generator.permutation(size), 2))
        served, places = (
            np.array([p.index for p in picks]),
            np.flatnonzero([bool(p.draw) for p in picks]),
        )
        verdicts, draws = bugs[served], np.array([picks[at].draw for at in places])
        verdicts[batch.unreached] = np.nan
        low, high, *_ = count_bugs(
            Evidence(inputs, served, verdicts, np.zeros(size, bool), places, draws, (batch,))
        )
        held.append(low <= bugs.sum() <= high)
        widths.append((high - low) / inputs)
    assert np.mean(held) >= 0.93
    assert np.mean(widths) < 0.22  # taking the other half as unknown would give over 0.4
