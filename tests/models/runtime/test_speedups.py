"""Each rewrite against PyTorch's own operations."""

import pytest
import torch
from torch import nn
from torch.nn import functional

from certpri_core.models.runtime import batch_size
from certpri_core.models.runtime.speedups import kernels
from certpri_core.models.runtime.speedups.choose_speedups import FIRST_TOKEN
from certpri_core.models.runtime.speedups.graph_capture import compiled, record
from certpri_core.models.runtime.speedups.graph_rewrites import rewrite
from tests.models import helpers as h


def results(function, points):
    outputs = function(points := points.clone().requires_grad_())
    return outputs, *torch.autograd.grad(outputs, points, h.draws(*outputs.shape, seed=1))


@pytest.mark.parametrize(
    ("side", "stride", "pad"), [(7, 2, 3), (3, 2, 1), (3, 2, 0), (4, 4, 0), (2, 3, 1), (5, 3, 2)]
)
def test_a_strided_first_layers_gradient(side, stride, pad):
    weight, images, padding = h.draws(5, 3, side, side), h.draws(2, 3, 12, 13), [pad, pad]
    layer = weight, None, padding, kernels.strided_weight(weight, stride, padding), stride
    torch.testing.assert_close(
        results(lambda x: kernels.strided_thin_convolution(x, *layer), images),
        results(lambda x: functional.conv2d(x, weight, None, stride, pad), images),
    )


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
        found, expected = (results(each, images[:count]) for each in (compiled(graph), model))
        torch.testing.assert_close(found, expected, rtol=1e-4, atol=1e-3)


def test_a_convolution_is_not_moved_past_a_change_of_its_input():
    def changing(x):
        y = layer(x)
        return (y + x.mul_(3)).relu()

    layer, images = h.seeded(nn.Conv2d, 6, 6, 1).requires_grad_(False), h.draws(3, 6, 4, 4)
    graph = record(changing, images, None)
    rewrite(graph, fuse=True)
    torch.testing.assert_close(compiled(graph)(images), changing(images.clone()))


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
    fast, plain = (h.bound(model, values, no_speedups=each) for each in (False, True))
    found, expected = (h.refined(each, batches=2, samples=2)[0] for each in (fast, plain))
    assert h.noted(fast, FIRST_TOKEN) == first
    assert found["log_gamma"] == pytest.approx(expected["log_gamma"], abs=1e-4)
