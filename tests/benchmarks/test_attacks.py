import pytest
import torch
from torch import nn

from benchmarks.subjects import attacks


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
