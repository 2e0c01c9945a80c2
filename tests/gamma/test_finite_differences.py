import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import spearmanr
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.metrics import roc_auc_score

from certpri_core.errors import InputError
from certpri_core.gamma.screen_and_refine import queries_per_input
from certpri_core.options.scoring_options import ScoringOptions
from tests.models import helpers as h

WEIGHTS = h.draws(100, seed=2).double().numpy() / 5
ROWS = h.draws(300, 100).double().numpy()


@pytest.mark.parametrize(
    ("norm", "dual", "within"), [("2", 2, 0.02), ("inf", 1, 0.1), ("1", np.inf, 0.3)]
)
def test_random_directions_estimate_the_norm(norm, dual, within):
    slopes = np.exp(h.screened(h.bound(lambda x: x @ WEIGHTS, ROWS), norm=norm)["log_slope"])
    assert np.sqrt(np.mean(slopes**2)) == pytest.approx(np.linalg.norm(WEIGHTS, dual), rel=within)


def test_the_stated_queries_are_the_ones_made():
    asked = []

    def predict(x):
        asked.append(len(x))
        return expit(x @ WEIGHTS)

    subject = h.bound(predict, ROWS[:3])
    assert queries_per_input(subject, ScoringOptions()) == (17, 17 * 61)
    for step, each in ((h.screened, 17), (h.refined, 17 * 61)):
        asked.clear()
        step(subject)
        assert sum(asked) == 3 * each


@pytest.mark.parametrize("decimals", [1, 2, 4])
def test_rounded_probabilities_keep_the_order(decimals):
    def predict(x):
        p = expit(x @ WEIGHTS)
        return np.stack([1 - p, p], axis=1).round(decimals)

    subject = h.bound(predict, ROWS)
    order = h.screened(subject)["log_gamma"]
    assert subject.output_kind == "probabilities" and np.isfinite(order).all()
    assert spearmanr(order, np.abs(ROWS @ WEIGHTS)).statistic > 0.85


def test_a_long_step_does_not_take_curvature_for_slope():
    def bowl(x):
        return ((x - 1) ** 2).sum(axis=1).round(1)

    subject = h.bound(bowl, np.ones((3, 100)), "regression")
    assert subject.resolution.coarse
    assert np.exp(h.screened(subject)["log_slope"]) == pytest.approx(0, abs=1e-9)


def test_a_forests_mistakes_come_first():
    x, y = ROWS[:, :4], ROWS[:, 0] + ROWS[:, 1] * ROWS[:, 2] > 0
    forest = RandomForestClassifier(30, random_state=0).fit(x[:150], y[:150])
    order = h.screened(h.bound(forest, x[150:]))["log_gamma"]
    assert np.isfinite(order).all()
    assert roc_auc_score(forest.predict(x[150:]) != y[150:], -order) > 0.7


@pytest.mark.parametrize(
    ("classes", "names"), [([0, 1], None), ([3, 7], ["3", "7"]), (["b", "a"], ["a", "b"])]
)
def test_an_estimator_names_its_outputs(classes, names):
    x = ROWS[:, :3]
    estimator = LogisticRegression().fit(x, np.array(classes)[(x[:, 0] > 0) * 1])
    for source in (estimator, estimator.predict_proba, estimator.decision_function):
        subject = h.bound(source, x)
        scores = h.screened(subject)
        assert subject.class_names == names
        assert (estimator.classes_[scores["predicted"]] == estimator.predict(x)).all()
        assert np.exp(scores["log_slope"]) == pytest.approx(np.linalg.norm(estimator.coef_), 1e-3)


def test_columns_in_another_order_than_the_estimators_are_refused(tmp_path):
    table = pd.DataFrame(ROWS[:, :3], columns=["a", "b", "c"])
    estimator = LogisticRegression().fit(table, table["a"] > 0)
    table.to_csv(tmp_path / "same.csv", index=False)
    table[["b", "a", "c"]].to_csv(tmp_path / "other.csv", index=False)
    predicted = h.screened(h.bound_to_file(estimator, tmp_path / "same.csv"))["predicted"]
    assert (predicted == estimator.predict(table)).all()
    with pytest.raises(InputError, match=r"column 'b' where .* with 'a'"):
        h.bound_to_file(estimator, tmp_path / "other.csv")


def test_a_function_of_tensors_is_given_tensors():
    layer = h.linear([[3.0, 4]])
    scores = h.screened(h.bound(lambda x: layer(x), ROWS[:9, :2]))
    assert np.exp(scores["log_slope"]) == pytest.approx(5, rel=1e-2)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (LinearRegression().fit(ROWS, ROWS[:, 0]), "Set the task to regression"),
        (LogisticRegression().fit(ROWS, ROWS[:, 0] > 0).predict, "class labels"),
        (lambda x: x[:, :3].argmax(axis=1).astype(float), "class labels"),
        (lambda x: ["cat"] * len(x), "not numbers"),
        (LogisticRegression(), "Fit it"),
    ],
)
def test_what_gives_no_probabilities_is_refused(source, message):
    with pytest.raises(InputError, match=message):
        h.bound(source, ROWS)
