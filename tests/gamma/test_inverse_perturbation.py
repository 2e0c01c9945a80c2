import numpy as np
import pytest
import torch
from scipy.special import expit, logit

from certpri_core.gamma.inverse_perturbation import path_to_center
from certpri_core.options.scoring_options import ScoringOptions
from tests.models import helpers as h

DUAL_NORMS = {"1": 4, "2": 5, "inf": 7}


def walked(module, row, task="classification", black_box=False, **options):
    subject = h.bound(module, torch.tensor([row]), task, black_box=black_box)
    (score,), (fit,) = h.refined(subject, **options)
    scoring = ScoringOptions(task=task, **options)
    return path_to_center(subject, h.everything(subject), scoring, score, fit)


@pytest.mark.parametrize("black_box", [False, True])
@pytest.mark.parametrize("norm", DUAL_NORMS)
def test_a_linear_classifier_costs_the_closed_form(norm, black_box):
    path = walked(h.linear([[3.0, 4]]), [1, -0.7], norm=norm, black_box=black_box)
    target = expit(0.2) * (1 + np.log1p(expit(0.2)))
    assert path.reached and path.values[[0, -1]] == pytest.approx([expit(0.2), target], rel=1e-4)
    assert path.cost == pytest.approx((logit(target) - 0.2) / DUAL_NORMS[norm], rel=1e-3)
    assert 0.8 * path.cost < path.bound <= path.cost and np.all(np.diff(path.costs) > 0)
    assert path.points[0] == pytest.approx([1, -0.7])


@pytest.mark.parametrize("odds", [3, 60])
def test_a_centre_beyond_certainty_is_said_to_be_out_of_reach(odds):
    path = walked(h.linear([[3.0, 4]]), [odds / 3, 0])
    assert "no input reaches" in path.note and path.target <= 1 and path.reached
    assert path.cost == pytest.approx(np.log(10) / 5, rel=1e-3)
    assert 0 < path.bound < path.cost


@pytest.mark.parametrize("norm", DUAL_NORMS)
def test_a_linear_regressors_bound_is_its_cost(norm):
    path = walked(h.linear([[3.0, 4], [-3, -4]]), [1.0, 1], "regression", norm=norm, tolerance=2)
    assert [path.cost, path.bound] == pytest.approx([2 / DUAL_NORMS[norm]] * 2, rel=1e-3)


def test_a_model_that_flattens_out_stops_the_walk():
    path = walked(h.Then(h.linear([[3.0, 4]]), torch.tanh), [0.1, 0], "regression", tolerance=5)
    assert not path.reached and "stopped short" in path.note and path.values[-1] < 1
