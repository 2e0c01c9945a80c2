import warnings

import numpy as np
import pytest
import torch
from scipy.special import expit
from torch import nn

from certpri_core import prioritize
from certpri_core.errors import InputError, warnings_in
from tests.models import helpers as h

SEVERAL = torch.tensor([[0.99, 0.99, 0.01], [0.01, 0.01, 0.01], [0.51, 0.01, 0.01]])
ONE_EACH = torch.tensor([[0.9, 0.3, 0.1], [0.2, 0.6, 0.1], [0.1, 0.4, 0.7]])
BY_HAND = h.Then(nn.Identity(), lambda z: 1 / (1 + (-z).exp()))
SIGMOIDS = pytest.mark.parametrize("model", [nn.Sigmoid(), BY_HAND, lambda z: expit(z)])


def logits_of(subject):
    batch = subject.batch(h.everything(subject))
    return batch.outputs(batch.origin)


@SIGMOIDS
def test_sigmoids_that_do_not_sum_to_one_are_not_ranked_as_one_class(model):
    with pytest.raises(InputError, match=r"looks multi-label.*0.99, 0.99, 0.01.*--task multilabel"):
        h.bound(model, SEVERAL.logit())
    for subject in (
        h.bound(model, SEVERAL.logit(), "multilabel"),
        h.bound(model, SEVERAL.logit(), outputs="sigmoid"),
    ):
        torch.testing.assert_close(logits_of(subject), SEVERAL.logit(), atol=1e-4, rtol=0)
        assert not warnings_in(subject.notes)


@SIGMOIDS
def test_one_class_against_the_rest_goes_on_with_a_warning(model):
    subject = h.bound(model, ONE_EACH.logit())
    assert h.screened(subject)["predicted"].tolist() == [0, 1, 2]
    assert "--task multilabel" in warnings_in(subject.notes)[0]


def test_logits_with_no_class_here_and_several_there_are_warned_of():
    assert "--task multilabel" in warnings_in(h.bound(nn.Identity(), SEVERAL.logit()).notes)[0]
    centred = SEVERAL.logit() - SEVERAL.logit().mean(dim=1, keepdim=True)
    assert not warnings_in(h.bound(nn.Identity(), centred).notes)


def test_several_logits_that_happen_to_lie_in_the_unit_range_are_logits():
    assert h.bound(nn.Identity(), SEVERAL).output_kind == "logits"
    assert h.bound(lambda z: z, SEVERAL).output_kind == "logits"


@pytest.mark.parametrize("model", [nn.Identity(), nn.Sigmoid(), lambda z: expit(z)])
def test_one_output_is_one_class_of_a_multilabel_model(model):
    logits = torch.tensor([[2.0], [-1.0], [0.5]])
    subject = h.bound(model, logits, "multilabel")
    assert subject.n_outputs == 1
    torch.testing.assert_close(logits_of(subject), logits)


@pytest.mark.parametrize(
    ("width", "ending"), [(32, nn.functional.normalize), (512, torch.relu)], ids=["unit", "pooled"]
)
def test_embeddings_are_not_taken_for_logits(width, ending):
    encoder = h.Then(h.seeded(nn.Linear, 4, width), ending)
    with pytest.raises(InputError, match=f"seems to be an encoder: it returns {width} values"):
        h.bound(encoder, h.draws(6, 4) * 5)
    assert h.bound(encoder, h.draws(6, 4) * 5, outputs="logits").n_outputs == width


@pytest.mark.parametrize(
    ("bias", "warns"), [(50, True), (4, True), (-90, True), (0, False), (-6, False)]
)
def test_a_regression_under_the_default_task_is_warned_of(bias, warns):
    model = torch.nn.Linear(2, 1)
    model.weight.data[:], model.bias.data[:] = 0.5, bias
    x = np.random.default_rng(0).uniform(-1, 1, (12, 2)).astype(np.float32)
    with warnings.catch_warnings(record=True, action="always") as told:
        prioritize(model, x, refine=0)
    assert any("--task regression" in str(each.message) for each in told) == warns
