import numpy as np
import pytest
import torch
from torch import nn

from benchmarks.subjects import adaptive, attacks, photos
from certpri_core.rankers.ensemble.augmentations import Augmenter
from tests.rankers.active.helpers import bound


@pytest.fixture
def model():
    """Linear, so that the best attack is known. Class 1 has the logit w·(x − ½) − 1."""
    head = nn.Linear(4, 2).requires_grad_(False)
    head.weight.copy_(torch.tensor([[0.0, 0, 0, 0], [20, -20, 10, -10]]))
    head.bias.copy_(torch.tensor([0.0, -1]))
    return nn.Sequential(nn.Flatten(), head)


X, Y = torch.full((1, 1, 2, 2), 0.5), torch.tensor([0])


@pytest.mark.parametrize("attack", [attacks.bim, attacks.against_gamma])
def test_goes_to_the_best_corner_of_the_box(attack, model):
    assert attack(model, X, Y, epsilon=0.1).flatten().tolist() == pytest.approx([0.6, 0.4] * 2)
    assert attack(model, X, Y, epsilon=0.7).flatten().tolist() == [1, 0] * 2


def test_the_confidence_attack_stops_just_past_its_goal(model):
    wrong = model(attacks.confident(model, X, Y, epsilon=0.15)).softmax(dim=1)[0, 1]
    assert 0.99 <= wrong < 0.997


def test_carlini_wagner_comes_near_the_distance_to_the_boundary(model):
    attacked = attacks.carlini_wagner(model, X, Y, rate=0.002, steps=100)
    assert model(attacked).argmax() == 1
    assert 1 <= (attacked - X).norm() * 1000**0.5 < 1.2  # the distance is 1 / ‖w‖


def test_the_surprise_attack_nears_a_training_input_of_the_wrong_class(model):
    train = torch.tensor([[0.5, 0.5, 0.5, 0.5], [0.6, 0.45, 0.42, 0.5], [1, 0, 1, 0]])
    reference = {"train_activations": train, "train_classes": torch.tensor([0, 1, 1])}
    attacked = attacks.against_surprise(model, X, Y, epsilon=0.15, steps=100, **reference)
    assert attacked.flatten().tolist() == pytest.approx(train[1].tolist(), abs=0.01)


def test_finefool_changes_contours_most_and_stops_at_the_boundary():
    torch.manual_seed(0)
    model = nn.Sequential(nn.Conv2d(1, 1, 1), nn.Flatten(), nn.Linear(16, 2)).requires_grad_(False)
    model[0].weight.fill_(1), model[0].bias.zero_()
    model[2].weight.copy_(torch.tensor([[0.0], [1.0]])), model[2].bias.copy_(torch.tensor([8.7, 0]))
    x = torch.full((1, 1, 4, 4), 0.5)
    x[0, 0, 0, 0] = 0.7  # the sum is 8.2, and it must pass 8.7
    change = (attacks.finefool(model, x, Y, epsilon=0.3, steps=300) - x).flatten()
    assert 0.5 < change.sum() < 0.55
    assert float(change[0] / change[1]) == pytest.approx(15, rel=0.01)


def test_the_attack_on_prima_makes_a_mistake_and_leaves_the_model_alone(model):
    weights = model[1].weight.clone()
    attacked = adaptive.against_prima(model, X, Y, epsilon=0.1)
    assert model(attacked).argmax() == 1 and (attacked - X).abs().max() <= 0.1 + 1e-6
    assert torch.equal(model[1].weight, weights)


def test_the_attack_on_the_queue_is_as_confident_as_clean_inputs_are(model):
    decoys = 0.5 + 0.05 * torch.randn(200, 1, 2, 2, generator=torch.Generator().manual_seed(0))
    views = Augmenter(bound(model, decoys.numpy()), np.random.default_rng(0))
    attacked = adaptive.against_queue(
        model, X, Y, epsilon=0.4, views=views, decoys=decoys, steps=200
    )
    clean = model(decoys)[:, 1]
    assert clean[clean > 0].median() - 0.5 < model(attacked)[0, 1] < clean.max()


def test_the_driving_network_takes_its_frames():
    assert photos.dave2()(torch.rand(2, 3, *photos.FRAME[::-1])).shape == (2, 1)
