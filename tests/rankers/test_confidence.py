import numpy as np
import pytest
from scipy.stats import entropy
from sklearn.tree import DecisionTreeClassifier

from certpri_core.rankers.registry import rank_scores
from tests.rankers.helpers import context_of_probabilities

# More classes than a score record lists one by one.
PROBABILITIES = np.random.default_rng(0).dirichlet(np.full(25, 0.3), size=30)


def order(method, probabilities):
    scores = rank_scores(method, context_of_probabilities(probabilities))
    return np.argsort(scores, kind="stable").tolist()


def gini_impurity(shares):
    """Of a tree's root node, which holds one sample of each class with these weights."""
    classes = np.arange(len(shares))
    return DecisionTreeClassifier().fit(0 * classes[:, None], classes, shares).tree_.impurity[0]


@pytest.mark.filterwarnings("ignore:The number of unique classes")
def test_deepgini_is_scikit_learns_gini_impurity():
    scores = rank_scores("deepgini", context_of_probabilities(PROBABILITIES))
    np.testing.assert_allclose(-scores, [gini_impurity(row) for row in PROBABILITIES], rtol=1e-5)


def test_entropy_is_scipys():
    scores = rank_scores("entropy", context_of_probabilities(PROBABILITIES))
    np.testing.assert_allclose(-scores, entropy(PROBABILITIES, axis=1), rtol=1e-5)


def test_margin_is_the_gap_between_the_two_likeliest():
    context = context_of_probabilities([[0.2, 0.7, 0.1], [0.45, 0.15, 0.4]])
    np.testing.assert_allclose(rank_scores("margin", context), [0.5, 0.05], atol=1e-6)


@pytest.mark.parametrize("method", ["deepgini", "entropy", "margin", "mcp"])
def test_inputs_stay_apart_where_float32_reads_one(method):
    assert order(method, [[1, 1e-12], [1, 1e-9], [1, 1e-10]]) == [1, 2, 0]


def test_mcp_takes_one_from_each_boundary_in_rounds():
    probabilities = [
        [0.50, 0.45, 0.05],  # boundary 0→1, ratio 0.9
        [0.50, 0.40, 0.10],  # 0→1, 0.8
        [0.15, 0.80, 0.05],  # 1→0, 0.19
        [0.50, 0.49, 0.01],  # 0→1, 0.98
        [0.60, 0.10, 0.30],  # 0→2, 0.5
        [0.80, 0.04, 0.16],  # 0→2, 0.2
    ]
    assert order("mcp", probabilities) == [3, 4, 2, 0, 5, 1]


@pytest.mark.parametrize("method", ["certpri", "deepgini", "entropy", "margin", "mcp"])
def test_ties_keep_the_input_order(method):
    assert order(method, [[0.9, 0.1], [0.6, 0.4], [0.9, 0.1], [0.6, 0.4]]) == [1, 3, 0, 2]
