from itertools import permutations

import numpy as np
import pytest

from certpri_core import rauc
from tests.support import label_in_order, ladder_run, linear


def test_the_range_runs_from_many_hidden_bugs_to_none(workspace):
    run = ladder_run(workspace, 7)
    assert run.answers().live.rauc is None
    label_in_order(run, [0])
    assert run.answers().live.rauc is None
    run.mark_unusable("1", labeler="one")
    label_in_order(run, [1, 0, 1, 0])
    live = run.answers().live
    # The area is 0 + 1 + 1 + 2 + 2. One input is left, so there are two or three bugs.
    assert (live.k, live.total_bugs) == (5, (2, 3))
    assert live.rauc == pytest.approx((6 / 12, 6 / 9))
    assert (live.narrowed, live.bug_share, live.random_rauc) == (False, None, None)


def test_a_finished_run_is_exact_and_compares_with_every_shuffle(workspace):
    run, bugs = ladder_run(workspace, 6), [1, 0, 1, 1, 0, 0]
    label_in_order(run, bugs)
    live, shuffles = run.answers().live, np.array(list(permutations(bugs)))
    assert live.rauc == pytest.approx([rauc(bugs)] * 2) and live.meaning == "Exact."
    assert live.random_rauc == pytest.approx([np.mean([rauc(each) for each in shuffles])] * 2)
    places = np.nonzero(shuffles)[1].reshape(-1, 3).mean(axis=0) + 1
    assert live.headline == (
        "6 labels found 3 bugs. Half of them took 3 labels and nine tenths 4, where a random "
        f"order takes {places[1]:.0f} and {places[2]:.0f}."
    )


def test_the_estimate_narrows_the_range_around_the_truth(workspace):
    truth = (np.random.default_rng(0).random(1000) < np.linspace(0.4, 0, 1000) ** 2).astype(int)
    run, served = ladder_run(workspace, 1000, goal="both"), []
    for _ in range(300):
        item = run.next_item("one")
        run.label(item.id, truth[item.index], labeler="one")
        served.append(item.index)
    live, whole = run.answers().live, np.r_[truth[served], np.delete(truth, served)]
    widest = run.progress().rauc_at[300]
    assert (
        live.narrowed and widest[0] < live.rauc[0] <= rauc(whole, 300) <= live.rauc[1] <= widest[1]
    )
    assert live.bug_share[0] <= truth.mean() <= live.bug_share[1]


def test_a_regression_counts_bugs_and_gives_its_squared_errors_apart(workspace):
    x = np.zeros((3, 1), np.float32)
    run = workspace.create_run(linear([[1.0]]), x, task="regression")
    label_in_order(run, [2.0, 0.0, 3.0])
    live = run.answers().live
    assert live.rauc == pytest.approx([(1 + 1 + 2) / (1 + 2 + 2)] * 2)
    assert live.by_error == pytest.approx([(4 + 4 + 13) / (9 + 13 + 13)] * 2)
