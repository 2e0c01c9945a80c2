import numpy as np
import pytest
import torch
from dnn_tip.surprise import DSA, LSA, MultiModalSA
from torch import nn

from certpri_core.errors import InputError
from certpri_core.rankers import surprise_activations
from certpri_core.rankers.lsa import KernelDensity
from certpri_core.rankers.registry import rank_scores
from tests.rankers.helpers import blobs, context_for, fitted, mlp

pytestmark = pytest.mark.filterwarnings("ignore:The version of scipy")

INPUTS, _ = blobs(80, 1)
TRAIN, TRAIN_TRUTH = blobs(300, 2)


@pytest.fixture(scope="module")
def model():
    return fitted(mlp(), TRAIN, TRAIN_TRUTH)


@torch.no_grad()
def traces(model, x):
    """The last hidden layer and the predictions, without CertPri."""
    x = torch.from_numpy(x)
    return model[:-1](x).double().numpy(), model(x).argmax(dim=1).numpy()


def test_lsa_equals_dnn_tips(model):
    theirs = MultiModalSA.build_by_class(*traces(model, TRAIN), lambda values, _: LSA(values))
    scores = rank_scores("lsa", context_for(model, INPUTS, TRAIN))
    np.testing.assert_allclose(-scores, theirs(*traces(model, INPUTS)), rtol=1e-4, atol=1e-4)


def test_lsa_for_regression_equals_dnn_tips_single_density():
    model = mlp(outputs=2)
    theirs = LSA(traces(model, TRAIN)[0])(traces(model, INPUTS)[0])
    scores = rank_scores("lsa", context_for(model, INPUTS, TRAIN, task="regression"))
    np.testing.assert_allclose(-scores, theirs, rtol=1e-4, atol=1e-4)


def test_dsa_equals_dnn_tips(model):
    theirs = DSA(*traces(model, TRAIN), badge_size=80)(*traces(model, INPUTS))
    scores = rank_scores("dsa", context_for(model, INPUTS, TRAIN))
    np.testing.assert_allclose(-scores, theirs, rtol=1e-4)


def test_dead_and_duplicated_units_do_not_change_the_order_of_densities():
    samples, points = (torch.from_numpy(x).double() for x in (TRAIN, INPUTS))

    def padded(x):
        return torch.cat([x, x[:, :1], torch.full((len(x), 1), 7.0)], dim=1)

    plain = KernelDensity(samples).log_density(points)
    singular = KernelDensity(padded(samples)).log_density(padded(points))
    # The duplicated unit stretches one axis by √2, which thins the density by as much.
    np.testing.assert_allclose(singular, plain - np.log(2) / 2, rtol=1e-8)


def test_far_inputs_stay_in_order_where_the_density_underflows():
    points = torch.tensor([100.0, 300, 200]).double()[:, None].expand(3, 6)
    densities = KernelDensity(torch.from_numpy(TRAIN).double()).log_density(points)
    assert densities.exp().max() == 0
    assert densities.argsort().tolist() == [1, 2, 0]


@pytest.mark.parametrize("method", ["lsa", "dsa"])
def test_a_class_that_training_lacks_comes_first(method, model):
    context = context_for(model, INPUTS, TRAIN[traces(model, TRAIN)[1] != 2])
    assert (np.isneginf(rank_scores(method, context)) == (context.scores["predicted"] == 2)).all()


@pytest.mark.parametrize("count", [1, 2, 3, 7])
def test_lsa_copes_with_fewer_training_inputs_than_units(count):
    context = context_for(mlp(1, nn.ReLU), INPUTS, TRAIN[:count], task="regression")
    assert np.isfinite(rank_scores("lsa", context)).all() == (count > 1)


def test_a_training_input_has_no_distance_based_surprise(model):
    assert rank_scores("dsa", context_for(model, TRAIN, TRAIN)) == pytest.approx(0, abs=1e-5)


def test_dsa_needs_two_classes(model):
    context = context_for(model, INPUTS, TRAIN[traces(model, TRAIN)[1] == 0])
    with pytest.raises(InputError, match="two classes or more"):
        rank_scores("dsa", context)


def test_a_large_training_set_is_sampled_from_end_to_end(model, monkeypatch):
    monkeypatch.setattr(surprise_activations, "MAX_REFERENCE", 50)
    by_class = TRAIN[np.argsort(TRAIN_TRUTH)]
    activations, classes = surprise_activations.read_reference(context_for(model, INPUTS, by_class))
    assert len(activations) == 50
    assert classes.bincount().min() > 5
