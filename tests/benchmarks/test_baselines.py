import numpy as np
import pytest

from benchmarks.baselines import Evidence, LogisticQueue, Recipe, mean_of_models, neighbour_features
from benchmarks.learning import with_labels
from certpri_core.metrics.rauc import rauc

COUNT = 400


@pytest.fixture
def evidence():
    """Two classes. The inputs come in DeepGini's order, and every fifth lies apart."""
    logits = np.column_stack([np.linspace(0.1, 5, COUNT), np.zeros(COUNT)])
    embedding = np.random.default_rng(0).normal(size=(COUNT, 2))
    embedding[::5, 0] += 20
    return Evidence(logits, [embedding])


def order_under(evidence, bugs):
    recipe = Recipe(c=1, embedding_scale=1)  # the tuned one is slow to trust an embedding
    return with_labels(LogisticQueue(evidence, recipe, seed=0), bugs, bugs)


def test_the_mean_of_models_reads_each_models_probability_of_the_tested_prediction():
    tested = np.log([[0.6, 0.4], [0.1, 0.9], [0.8, 0.2]])
    other = np.log([[0.9, 0.1], [0.8, 0.2], [0.5, 0.5]])
    # The means are 0.75, 0.55 and 0.65.
    assert mean_of_models(Evidence(tested, [], [other])).tolist() == [1, 2, 0]


def test_neighbours_agree_by_their_training_labels():
    train, labels = np.repeat([[0.0], [10.0]], 10, axis=0), np.array([0] * 7 + [1] * 13)
    found = neighbour_features(np.array([[1.0], [8.0]]), np.array([0, 0]), train, labels)
    assert found == pytest.approx(np.array([[0.7, 1], [0, 2]]))


def test_the_logistic_queue_keeps_deepginis_order_until_it_has_seen_a_bug(evidence):
    assert order_under(evidence, np.zeros(COUNT)).tolist() == list(range(COUNT))


def test_the_logistic_queue_learns_bugs_that_only_the_embedding_shows(evidence):
    bugs = 1.0 * (np.arange(COUNT) % 5 == 0)
    order = order_under(evidence, bugs)
    assert order[:18].tolist() == list(range(18))  # ten labels, each eight picks late
    assert rauc(bugs) < 0.6 and rauc(bugs[order]) > 0.9


def test_the_truth_of_an_input_that_was_not_served_changes_nothing(evidence):
    bugs = 1.0 * (np.arange(COUNT) % 5 == 0)
    order, flipped = order_under(evidence, bugs), bugs.copy()
    flipped[order[COUNT // 4 :]] = 1 - bugs[order[COUNT // 4 :]]
    assert order_under(evidence, flipped).tolist() == order.tolist()
