from itertools import permutations

import numpy as np
import pytest

from certpri_core.errors import InputError
from certpri_core.metrics.apfd import apfd
from certpri_core.metrics.rauc import random_rauc, rauc, rauc_range


@pytest.mark.parametrize(
    ("errors", "k", "expected"),
    [
        ([1, 0, 1, 0], None, (1 + 1 + 2 + 2) / (1 + 2 + 2 + 2)),
        ([True, False, True, False], 2, (1 + 1) / (1 + 2)),
        ([1, 0, 1, 0], 500, 6 / 7),
        ([0, 0, 1], 2, 0),
        ([1, 1, 1], None, 1),
        ([1, 4, 0, 9], None, (1 + 5 + 5 + 14) / (9 + 13 + 14 + 14)),
        ([1, 4, 0, 9], 2, (1 + 5) / (9 + 13)),
    ],
)
def test_rauc_matches_values_worked_out_on_paper(errors, k, expected):
    assert rauc(errors, k) == pytest.approx(expected)


@pytest.mark.parametrize("metric", [rauc, random_rauc, apfd])
@pytest.mark.parametrize("errors", [[], [0, 0]])
def test_undefined_without_bugs(metric, errors):
    assert metric(errors) is None


@pytest.mark.parametrize("metric", [rauc, random_rauc, apfd])
@pytest.mark.parametrize("errors", [[1, np.nan], [1, -1], [np.inf], [[1, 0]], ["cat"]])
def test_bad_errors_are_refused(metric, errors):
    with pytest.raises(InputError, match="Give"):
        metric(errors)


def test_k_below_one_is_refused():
    with pytest.raises(InputError, match="k is 0"):
        rauc([1, 0], 0)


@pytest.mark.parametrize("errors", [[1, 0, 1, 0, 0], [0.5, 4, 0, 9]])
@pytest.mark.parametrize("k", [None, 2])
def test_random_rauc_is_the_mean_over_every_shuffle(errors, k):
    mean = np.mean([rauc(shuffle, k) for shuffle in permutations(errors)])
    assert random_rauc(errors, k) == pytest.approx(mean)


@pytest.mark.parametrize(
    ("k", "unlabeled", "graded", "expected"),
    [
        (4, 0, False, (6 / 7, 6 / 7)),
        (4, 1, False, (6 / 9, 6 / 7)),
        (4, 50, False, (6 / 10, 6 / 7)),
        (2, 50, False, (2 / 3, 2 / 3)),  # k bugs are known, so it is exact
        (4, 1, True, (0, 6 / 7)),
        (4, 0, True, (6 / 7, 6 / 7)),
    ],
)
def test_range_spans_what_the_unlabeled_inputs_allow(k, unlabeled, graded, expected):
    assert rauc_range([1, 0, 1, 0], k, unlabeled, graded=graded) == pytest.approx(expected)


def test_no_range_before_k_labels_or_the_first_bug():
    assert rauc_range([1, 0], 3, 10, graded=False) is None
    assert rauc_range([0, 0], 2, 10, graded=False) is None


@pytest.mark.parametrize(
    ("errors", "expected"),
    [
        ([1, 0, 1, 0], 1 - (1 + 3) / (2 * 4) + 1 / 8),
        ([0, 0, 0, 0, 1], 1 - 5 / 5 + 1 / 10),
        ([3, 1], 1 - (3 * 1 + 1 * 2) / (4 * 2) + 1 / 4),
    ],
)
def test_apfd_matches_values_worked_out_on_paper(errors, expected):
    assert apfd(errors) == pytest.approx(expected)


def test_apfd_matches_dnn_tip():
    reference = pytest.importorskip("dnn_tip.apfd")
    errors = (np.random.default_rng(0).random(300) < 0.2).astype(int)
    assert apfd(errors) == pytest.approx(reference.apfd_from_order(errors, np.arange(300)))
