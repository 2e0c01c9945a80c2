"""Each speed-up gives PyTorch's own gradients, and nothing else comes from one."""

import numpy as np
import pytest
import torch
from torch import nn
from torch.nn import functional

from certpri_core import prioritize
from certpri_core.gamma.inverse_perturbation import path_to_center
from certpri_core.models.runtime import batch_size
from certpri_core.models.runtime.speedups import choose_speedups
from certpri_core.models.runtime.speedups.choose_speedups import FIRST_TOKEN
from certpri_core.models.runtime.speedups.graph_capture import as_function, record
from certpri_core.models.runtime.speedups.graph_rewrites import rewrite
from certpri_core.options.scoring_options import ScoringOptions
from tests.models import helpers as h

FEW = {"batches": 2, "samples": 2}


def results(function, points):
    outputs = function(points := points.clone().requires_grad_())
    return outputs, *torch.autograd.grad(outputs, points, h.draws(*outputs.shape, seed=1))


class Blocks(nn.Module):
    def __init__(self):
        super().__init__()
        self.wide, self.grouped = (
            nn.Conv2d(6, 6, (3, 1), 1, (2, 0), 2),
            nn.Conv2d(6, 6, 3, 1, 1, 1, 3),
        )
        self.depthwise, self.strided = nn.Conv2d(6, 6, 5, 1, 2, groups=6), nn.Conv2d(6, 6, 3, 2, 1)
        self.side, self.last = nn.Conv2d(6, 6, 1, 2, bias=False), nn.Conv2d(6, 6, 1)

    def forward(self, x):
        x = functional.relu6(20 * self.wide(x)) + self.grouped(x)
        x = functional.hardtanh(self.depthwise(x), -1.0, 1.0)
        y = self.strided(x)
        y += self.side(x)
        return (self.last(y.relu()) + y).relu().flatten(1)


def test_fused_convolutions_at_any_batch_size():
    model, images = h.seeded(Blocks).requires_grad_(False), h.draws(7, 6, 8, 8)
    graph = record(model, images, None)
    rewrite(graph, fuse=True)
    assert not graph.find_nodes(op="call_function", target=torch.ops.aten.convolution.default)
    for count in (1, 7):
        found, expected = (results(each, images[:count]) for each in (as_function(graph), model))
        torch.testing.assert_close(found, expected, rtol=1e-4, atol=1e-3)


def test_a_convolution_is_not_moved_past_a_change_of_its_input():
    def changing(x):
        y = layer(x)
        return (y + x.mul_(3)).relu()

    layer, images = h.seeded(nn.Conv2d, 6, 6, 1).requires_grad_(False), h.draws(3, 6, 4, 4)
    graph = record(changing, images, None)
    rewrite(graph, fuse=True)
    torch.testing.assert_close(as_function(graph)(images), changing(images.clone()))


class Encoder(nn.Module):
    def __init__(self, pool, tokens):
        super().__init__()
        self.words = nn.Embedding(9, 6) if tokens else nn.Linear(6, 6)
        self.query, self.key, self.after, self.last = (nn.Linear(6, 6) for _ in range(4))
        self.pool = pool

    def forward(self, x):
        x = self.words(x)
        x = x + functional.scaled_dot_product_attention(self.query(x), self.key(x), x)
        return self.last(self.pool(x + self.after(x).tanh()))


@pytest.mark.parametrize("tokens", [False, True])
@pytest.mark.parametrize("first", [True, False])
def test_only_a_first_token_model_spares_the_others(first, tokens, monkeypatch):
    monkeypatch.setattr(batch_size, "LARGE_PRODUCTS", 0)
    model = h.seeded(Encoder, (lambda x: x[:, 0]) if first else (lambda x: x.mean(1)), tokens)
    values = torch.arange(35).reshape(7, 5) % 9 if tokens else h.draws(7, 5, 6)
    assert h.noted(assert_refines_as_plain(model, values), FIRST_TOKEN) == first


def assert_refines_as_plain(model, values):
    fast, plain = (h.bound(model, values, no_speedups=each) for each in (False, True))
    found, expected = (h.refined(each, **FEW)[0] for each in (fast, plain))
    assert found["predicted"].tolist() == expected["predicted"].tolist()
    assert found["log_gamma"] == pytest.approx(expected["log_gamma"], rel=1e-5, abs=1e-4)
    return fast


def gradients(batch):
    return results(batch.outputs, batch.origin)[1]


class AtMarker(Encoder):
    """Reads the token at a marker, or the first if there is none."""

    def forward(self, x):
        return super().forward(x)[torch.arange(len(x)), (x == 1).int().argmax(1)]


def test_a_model_that_reads_another_token_of_some_inputs(monkeypatch):
    monkeypatch.setattr(batch_size, "LARGE_PRODUCTS", 0)
    model, ids = h.seeded(AtMarker, nn.Identity(), True), torch.arange(350).view(70, 5) % 7 + 2
    ids[1, 3] = 1  # not among the inputs that speed-ups are checked on
    subject = assert_refines_as_plain(model, ids)
    assert h.noted(subject, FIRST_TOKEN)
    unknown = gradients(subject.batch(h.everything(subject)).sped_up()).isnan().flatten(1).any(1)
    assert unknown.tolist() == [False, True] + [False] * 68


@pytest.mark.parametrize("through_view", [True, False])
def test_a_write_after_a_view_is_never_lost(through_view):
    def clamped(y):
        flat = y.view(len(y), -1)
        (flat if through_view else y).clamp_(-6, 6)
        return (y if through_view else flat).flatten(1)[:, ::20]

    model, images = h.Then(h.seeded(nn.Conv2d, 3, 8, 3), clamped), h.draws(70, 3, 8, 8)
    images[1] *= 40
    batch = (subject := assert_refines_as_plain(model, images)).batch(h.everything(subject))
    torch.testing.assert_close(gradients(batch.sped_up()), gradients(batch))


def test_a_speedup_that_changes_the_results_is_not_used(monkeypatch):
    plant(monkeypatch, torch.neg)
    assert not h.noted(h.bound(h.seeded(h.Cnn), h.draws(6, 3, 8, 8)), "Sped up")


def plant(monkeypatch, fault):
    """Pass the sped-up model's inputs through `fault`."""
    right = choose_speedups.as_function
    monkeypatch.setattr(choose_speedups, "as_function", lambda g: h.Then(right(g), before=fault))


def failing_when_bright(x):
    assert x.max() < 6
    return x


@pytest.mark.parametrize("fault", [lambda x: x.clamp(-6, 6), failing_when_bright])
def test_inputs_on_which_a_speedup_goes_wrong_are_refined_without_it(fault, monkeypatch):
    plant(monkeypatch, fault)
    images = h.draws(70, 3, 8, 8)
    images[1:3] *= 5
    assert h.noted(assert_refines_as_plain(h.seeded(h.Cnn), images), "Sped up")


def test_only_the_sampled_points_go_through_a_speedup(monkeypatch):
    seen = []
    plant(monkeypatch, lambda x: seen.append(len(x)) or x)
    model, images = h.seeded(h.Cnn), h.draws(6, 3, 8, 8)
    subject = h.bound(model, images)
    (score, *_), (fit, *_) = h.refined(subject, **FEW)
    assert subject.is_sped_up and sum(seen) >= 6 * 4
    seen.clear()
    inputs = h.everything(subject)
    h.screened(subject), gradients(subject.batch(inputs)), subject.batch(inputs).hidden()
    path_to_center(subject, inputs, ScoringOptions(**FEW), score, fit)
    h.refined(h.bound(model, images, black_box=True), **FEW)
    assert not seen


@pytest.mark.parametrize("refine", [0, "all"])
def test_even_a_wrong_speedup_changes_no_prediction(refine, monkeypatch):
    plant(monkeypatch, torch.neg)
    monkeypatch.setattr(choose_speedups, "_same", lambda *given: True)
    job, options = (h.seeded(h.Cnn), h.draws(6, 3, 8, 8)), {"refine": refine, "device": "cpu"}
    fast, plain = (prioritize(*job, no_speedups=off, **options, **FEW) for off in (False, True))
    assert any("Sped up" in note for note in fast.notes)
    np.testing.assert_array_equal(fast.predicted, plain.predicted)
    np.testing.assert_allclose(fast.confidence, plain.confidence, rtol=1e-5)
    np.testing.assert_allclose(fast.log_gamma, plain.log_gamma, atol=1e-4)
