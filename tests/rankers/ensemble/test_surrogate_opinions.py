import numpy as np
import pandas as pd
import pytest

from certpri_core import prioritize
from certpri_core.metrics.rauc import rauc
from certpri_core.rankers.ensemble.surrogate_opinions import fit_to_training_errors
from tests.rankers.helpers import context_for
from tests.support import linear

WEIGHTS = np.array([[1, -2, 0.5, 0]], np.float32)
X = np.random.default_rng(0).normal(size=(2400, 4)).astype(np.float32)
NOISE = np.random.default_rng(1).normal(size=2400)


def ranked(tmp_path, model, truth, **options):
    """The first half, with the second as the training set."""
    table = pd.DataFrame(X, columns=list("abcd")).assign(label=truth)
    table[1200:].to_csv(tmp_path / "train.csv", index=False)
    table[:1200].to_csv(tmp_path / "test.csv", index=False)
    options |= {"train": tmp_path / "train.csv", "truth_column": "label"}
    return prioritize(model, tmp_path / "test.csv", method="consensus", **options).order


def test_noisy_inputs_come_first_though_no_model_is_biased_there(tmp_path):
    spread = np.exp(X[:, 3])  # the model does not even read this column
    order = ranked(tmp_path, linear(WEIGHTS), X @ WEIGHTS[0] + spread * NOISE, task="regression")
    errors = np.square(spread * NOISE)[:1200]
    assert rauc(errors[order]) > rauc(errors[np.argsort(-spread[:1200])]) - 0.03


def test_a_threshold_that_the_model_misses_is_found(tmp_path):
    odd = X[:, 3] > 1.7
    model = linear(np.r_[-WEIGHTS, WEIGHTS])
    order = ranked(tmp_path, model, ((X @ WEIGHTS[0] > 0) | odd).astype(int))
    bugs = (odd & (X @ WEIGHTS[0] <= 0))[:1200]
    assert bugs[order[:120]].sum() >= bugs.sum() / 2  # by confidence, a tenth would be


@pytest.mark.parametrize(
    "errors",
    [NOISE, 0 * NOISE, NOISE * np.nan, np.where(np.arange(2400) < 5, NOISE, np.nan)],
    ids=["even", "none", "unlabeled", "five labels"],
)
def test_errors_without_a_pattern_give_no_opinion(errors):
    truth = X @ WEIGHTS.T + errors[:, None]
    context = context_for(linear(WEIGHTS), X[:50], X, truth, task="regression")
    assert fit_to_training_errors(context, None) == []


def test_errors_that_grow_with_the_prediction_are_predicted():
    predicted = X @ WEIGHTS.T
    truth = predicted + np.abs(predicted) * NOISE[:, None]
    context = context_for(linear(WEIGHTS), X[:300], X[300:], truth[300:], task="regression")
    [opinion] = fit_to_training_errors(context, None)
    expected = np.abs(predicted[:300, 0]) * np.sqrt(2 / np.pi)  # the mean of a half-normal
    assert opinion.level.mean() == pytest.approx(expected.mean(), rel=0.1)
    assert np.corrcoef(opinion.level, expected)[0, 1] > 0.9
