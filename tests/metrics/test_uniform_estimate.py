import numpy as np
import pytest
from scipy.stats import binomtest

from certpri_core.errors import InputError
from certpri_core.metrics.uniform_estimate import estimate_bugs


def serve(bugs, count, rng):
    """The first `count` inputs of a queue in which every 20th is a random pick."""
    waiting, picked = list(range(len(bugs))), np.arange(count) % 20 == 19
    served = [waiting.pop(rng.integers(len(waiting)) if pick else 0) for pick in picked]
    return bugs[served].astype(float), picked


@pytest.mark.parametrize("hits", [0, 3, 20, 50])
def test_a_plain_sample_of_a_large_set_gives_the_clopper_pearson_interval(hits):
    estimate = estimate_bugs(np.arange(50) < hits, np.ones(50, bool), 1_000_000)
    exact = binomtest(50 - hits, 50).proportion_ci()
    assert estimate.accuracy[::2] == pytest.approx((exact.low, exact.high), abs=0.006)
    assert estimate.picks == 50


@pytest.mark.parametrize(("head_rate", "tail_rate"), [(0.6, 0.0), (0.6, 0.1), (1.0, 0.9)])
def test_intervals_cover_the_truth_and_narrow(head_rate, tail_rate):
    rng = np.random.default_rng(0)
    bugs = rng.random(2000) < tail_rate + (head_rate - tail_rate) * np.exp(-np.arange(2000) / 300)
    covered, widths = np.zeros(2), np.zeros(2)
    for _ in range(100):
        verdicts, picked = serve(bugs, 800, rng)
        for stage, count in enumerate((200, 800)):
            low, _, high = estimate_bugs(verdicts[:count], picked[:count], 2000).hidden
            covered[stage] += low <= bugs.sum() - verdicts[:count].sum() <= high
            widths[stage] += high - low
    assert covered.min() >= 92
    assert widths[1] < 0.6 * widths[0]


def test_exact_once_everything_has_a_verdict():
    estimate = estimate_bugs([1, 0, 0, 0], [False] * 4, 4)
    assert (estimate.hidden, estimate.accuracy) == ((0, 0, 0), (0.75, 0.75, 0.75))


def test_inputs_without_a_verdict_may_be_either():
    estimate = estimate_bugs([1, 0, np.nan, np.nan], [False, True, True, False], 4)
    assert (estimate.hidden, estimate.picks) == ((0, 1, 2), 1)
    assert estimate.accuracy == (0.25, 0.5, 0.75)


def test_no_estimate_before_a_random_pick_has_a_verdict():
    assert estimate_bugs([], [], 10) is None
    assert estimate_bugs([1, np.nan], [False, True], 10) is None


def test_mismatched_arrays_are_refused():
    with pytest.raises(InputError, match="one verdict and one flag"):
        estimate_bugs([1, 0], [True], 10)
