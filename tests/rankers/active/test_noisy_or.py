import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from certpri_core.rankers.active import noisy_or


@pytest.fixture
def labeled(monkeypatch):
    monkeypatch.setattr(noisy_or, "TOLERANCE", 1e-9)
    rng = np.random.default_rng(0)
    x = np.c_[np.ones(400), rng.normal(size=(400, 2))]
    bugs = (rng.random(400) < expit(2 * x[:, 1] - 2)) | (x[:, 2] > 1)
    return x, bugs.astype(float), rng.uniform(1, 2, 400)


def test_one_cause_is_scikit_learn_s_ridge_logistic_regression(labeled):
    x, bugs, importance = labeled
    expected = LogisticRegression(C=0.25, fit_intercept=False, tol=1e-9).fit(x, bugs, importance)
    weights = noisy_or.fit_noisy_or(x, bugs, importance, np.zeros((3, 1)), np.full((3, 1), 0.5))
    assert weights[:, 0] == pytest.approx(expected.coef_[0], abs=1e-3)


def test_two_causes_reach_the_optimum_that_scipy_finds(labeled):
    x, bugs, importance = labeled
    prior, spread = np.array([[-2.0, -4], [1, 0], [0, 0]]), np.array([[1.0, 1], [1, 1], [0, 1]])
    free = spread > 0

    def loss(values):
        weights = prior.copy()
        weights[free] = values
        passes = expit(-x @ weights).prod(axis=1)
        misfit = -importance @ np.log(np.where(bugs, 1 - passes, passes))
        return misfit + ((values - prior[free]) ** 2).sum() / 2

    weights = noisy_or.fit_noisy_or(x, bugs, importance, prior, spread)
    assert weights[free] == pytest.approx(minimize(loss, prior[free]).x, abs=0.02)
    assert weights[2, 0] == 0
