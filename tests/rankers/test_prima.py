import numpy as np
import pytest
import torch

from certpri_core.errors import InputError
from certpri_core.metrics.rauc import random_rauc, rauc
from certpri_core.rankers import prima
from certpri_core.rankers.prima import MUTANTS, chunks, class_changes
from certpri_core.rankers.registry import rank_scores
from tests.rankers.helpers import blobs, context_for, fitted, mlp

INPUTS, TRUTH = blobs(300, 1)
TRAIN, TRAIN_TRUTH = blobs(300, 2)


@pytest.fixture(scope="module")
def model():
    return fitted(mlp(), TRAIN, TRAIN_TRUTH)


def gain_over_random(context, errors):
    order = np.argsort(rank_scores("prima", context), kind="stable")
    return rauc(errors[order]) - random_rauc(errors)


def mutated(shape, rule, form="image"):
    points = torch.rand(shape, generator=torch.Generator().manual_seed(0))
    return points, prima.mutate_inputs(points, rule, np.random.default_rng(0), form)


@pytest.mark.parametrize("rule", ["noise", "invert", "black", "white"])
@pytest.mark.parametrize(
    ("shape", "form", "patch"),
    [
        ((3, 32, 32), "image", (3, 11, 11)),
        ((32, 32, 3), "image", (11, 11, 3)),
        ((50, 16), "text", (5, 16)),
        ((100, 2), "signal", (10, 2)),
        ((30,), "table", (3,)),
    ],
)
def test_an_input_mutation_changes_one_patch_of_about_a_tenth(rule, shape, form, patch):
    before, after = mutated((4, *shape), rule, form)
    changed = (before != after).any(dim=0).nonzero()
    assert tuple(changed.amax(dim=0) - changed.amin(dim=0) + 1) == patch
    assert len(changed) == np.prod(patch)


@pytest.mark.parametrize("shape", [(4, 3, 32, 32), (4, 8), (4, 2)])
def test_shuffling_moves_values_and_keeps_them(shape):
    before, after = mutated(shape, "shuffle")
    assert not torch.equal(before, after)
    assert torch.equal(before.flatten(1).sort().values, after.flatten(1).sort().values)


@pytest.mark.parametrize("rule", prima.MODEL_RULES)
def test_a_model_mutation_changes_a_tenth_of_one_layers_units(rule):
    before = [torch.randn(20, 3, 3, 3), torch.randn(30, 20)]
    after = [weight.clone() for weight in before]
    prima.mutate_weights(after, rule, np.random.default_rng(0), depth=0.75)
    assert torch.equal(before[0], after[0])
    assert (before[1] != after[1]).any(dim=1).sum() == 3


def test_features_of_mutants_worked_out_on_paper():
    certain = 100 * torch.eye(3)
    mutants = certain[[0, 0, 0, 0, 1, 1, 1, 2]]
    features = class_changes(certain[:1], mutants[None])[0]
    # 4 changes, to 2 classes, at most 3 to one; half the outputs are orthogonal to the original.
    assert features.tolist() == pytest.approx([4, 2, 3, 0.5, 0.5, 4, *[0] * 8, 4])


def test_a_black_box_meets_the_input_mutants_alone(model):
    queries = []

    def probabilities(x):
        queries.append(len(x))
        with torch.no_grad():
            return model(torch.as_tensor(x)).softmax(dim=1).numpy()

    context = context_for(probabilities, INPUTS, TRAIN, TRAIN_TRUTH)
    queries.clear()
    next(chunks(context, context.subject, np.arange(10))).features(context)
    assert sum(queries) == 10 * (1 + MUTANTS * len(prima.INPUT_RULES))
    assert gain_over_random(context, context.scores["predicted"] != TRUTH) > 0.1


def test_learns_from_a_training_set_without_mistakes(model):
    flawless = context_for(model, TRAIN).scores["predicted"]
    context = context_for(model, INPUTS, TRAIN, flawless)
    assert gain_over_random(context, context.scores["predicted"] != TRUTH) > 0.1


def test_finds_a_regressions_large_errors():
    def noisy_where_high(x, seed):
        noise = np.random.default_rng(seed).standard_normal(len(x), np.float32)
        return (x[:, 0] + noise * x[:, 0].clip(0))[:, None]

    train_truth = noisy_where_high(TRAIN, 0)
    model = fitted(mlp(outputs=1), TRAIN, train_truth)
    train_truth[::7] = np.nan
    context = context_for(model, INPUTS, TRAIN, train_truth, task="regression")
    errors = np.square(context.scores["predicted"] - noisy_where_high(INPUTS, 1))[:, 0]
    assert gain_over_random(context, errors) > 0.15


def test_unlabeled_training_inputs_do_not_count(model):
    truth = np.where(np.arange(len(TRAIN)) < 9, TRAIN_TRUTH, -1)
    with pytest.raises(InputError, match=r"at least 10 labeled training inputs.* has 9"):
        rank_scores("prima", context_for(model, INPUTS, TRAIN, truth))


def test_labels_that_never_match_are_refused(model):
    wrong = (context_for(model, TRAIN).scores["predicted"] + 1) % 3
    with pytest.raises(InputError, match="wrong on every input"):
        rank_scores("prima", context_for(model, INPUTS, TRAIN, wrong))


def test_a_model_that_cannot_be_made_to_err_is_refused():
    constant = mlp().requires_grad_(False)
    constant[-1].bias[0] = 100
    with pytest.raises(InputError, match="too few mistakes"):
        rank_scores("prima", context_for(constant, INPUTS, TRAIN, np.zeros(len(TRAIN), int)))
