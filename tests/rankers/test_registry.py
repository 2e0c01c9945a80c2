import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from certpri_core.errors import InputError
from certpri_core.rankers.blend import blend
from certpri_core.rankers.context import JobResources
from certpri_core.rankers.registry import check_method, rank_scores, uses_gamma
from certpri_core.tasks import named
from tests.rankers.helpers import blobs, context_for, mlp

EVERYTHING = {
    "task": named("classification"),
    "black_box": False,
    "has_train": True,
    "has_train_truth": True,
}


@pytest.fixture
def context():
    return context_for(mlp(), blobs(50, 0)[0])


def order(method, context):
    return np.argsort(rank_scores(method, context), kind="stable").tolist()


@pytest.mark.parametrize(
    ("method", "job", "message"),
    [
        ("deepgin", {}, "Did you mean 'deepgini'"),
        ("", {}, "There is no method ''"),
        ("certpri+", {}, "There is no method ''"),
        ("deepgini:0.5", {}, "There is no method"),
        ("lsa+dsa", {}, "not a blend of CertPri"),
        ("certpri+certpri", {}, "not a blend of CertPri"),
        ("certpri+lsa+dsa", {}, "not a blend of CertPri"),
        ("certpri+lsa:70", {}, "a number from 0 to 1"),
        ("certpri+lsa:nan", {}, "a number from 0 to 1"),
        ("certpri+lsa:0,7", {}, "a number from 0 to 1"),
        ("certpri+lsa:", {}, "a number from 0 to 1"),
        (
            "margin",
            {"task": named("regression")},
            "class probabilities.*certpri, random, lsa, prima",
        ),
        ("certpri+dsa", {"black_box": True}, "dsa needs the model's hidden layers"),
        ("lsa", {"has_train": False}, "lsa needs training data.*--train"),
        ("prima", {"has_train": False}, "prima needs labeled training data"),
        ("prima", {"has_train_truth": False}, "prima needs labels"),
    ],
)
def test_says_what_is_wrong(method, job, message):
    with pytest.raises(InputError, match=message):
        check_method(method, JobResources(**EVERYTHING | job))


def test_case_and_spaces_do_not_matter(context):
    assert order(" CertPri + DeepGini : 0.5", context) == order("certpri+deepgini", context)


def test_only_orders_that_hold_gamma_wait_for_refinement():
    methods = ["certpri", "certpri+mcp", "certpri+mcp:0", "mcp"]
    assert [uses_gamma(method) for method in methods] == [True, True, False, False]


def test_a_blend_mixes_ranks_and_ties_share_theirs():
    certpri, baseline = np.array([-np.inf, 5, 1e9, np.inf]), np.array([0.3, 0.1, 0.1, 0.2])
    # Ranks 1, 2, 3, 4 and 4, 1.5, 1.5, 3.
    assert blend(certpri, baseline, 0.75).tolist() == [1.75, 1.875, 2.625, 3.75]


def test_a_blends_extremes_are_its_parts(context):
    assert order("certpri+random:1", context) == order("certpri", context)
    assert order("certpri+random:0", context) == order("random", context)


def test_a_blend_follows_refined_scores(context):
    before = order("certpri+random:1", context)
    context.scores["log_gamma"] *= -1
    assert order("certpri+random:1", context) == before[::-1]


def test_random_follows_the_seed_but_not_the_users_own_shuffle(context):
    scores = rank_scores("random", context)
    assert sorted(scores) == list(range(50))
    assert scores.tolist() != np.random.default_rng(0).permutation(50).tolist()
    assert scores.tolist() != rank_scores("random", replace(context, seed=-1)).tolist()


def test_importing_the_registry_leaves_torch_out():
    code = "import sys, certpri_core.rankers.registry; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
