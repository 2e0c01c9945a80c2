"""Formats, data forms and tasks, and the ways in which models assume that they are on a CPU."""

import numpy as np
import pytest
import torch
from torch import nn
from torch.nn.utils.rnn import pack_padded_sequence, pad_packed_sequence

from certpri_core.gamma import gradient_norms
from tests.devices import pretend
from tests.devices.comparing import assert_as_on_the_cpu, opened_on
from tests.end_to_end.cases import BUILDERS, save_model
from tests.models import helpers as h
from tests.models.test_conformance import IMAGES, NETWORK, saved  # noqa: F401

STEPS = h.draws(6, 2, 3)
TOKENS = torch.tensor([[3, 4, 5, 0], [6, 2, 0, 0], [1, 7, 8, 9], [5, 0, 0, 0]] * 2)
GLOBAL_SCALE = torch.tensor([1.0, 2.0, 3.0])


def test_every_format(saved, tmp_path):  # noqa: F811
    assert_as_on_the_cpu(saved[0], IMAGES, tmp_path, **saved[1])


@pytest.mark.parametrize("build", BUILDERS)
def test_every_form(build, tmp_path):
    torch.manual_seed(0)
    case = build(tmp_path, np.random.default_rng(0))
    model, data = save_model(case, tmp_path), tmp_path / case.data
    assert_as_on_the_cpu(model, data, tmp_path, **case.options)


@pytest.mark.parametrize("black_box", [False, True])
@pytest.mark.parametrize(
    ("task", "norm"), [("classification", "1"), ("regression", "2"), ("multilabel", "inf")]
)
def test_every_task_and_norm(task, norm, black_box, tmp_path):
    model = h.seeded(lambda: nn.Sequential(nn.Linear(20, 6), nn.Tanh(), nn.Linear(6, 3)))
    options = {"task": task, "norm": norm, "black_box": black_box}
    assert_as_on_the_cpu(model, h.draws(8, 20), tmp_path, path=True, close=0.01, **options)


@pytest.mark.parametrize("last", [nn.Softmax(1), nn.LogSoftmax(1)])
def test_probabilities(last, tmp_path):
    assert_as_on_the_cpu(nn.Sequential(NETWORK, last), IMAGES, tmp_path)


class DeviceUnaware(nn.Module):
    """Written on a laptop: it makes tensors of its own, and never says where."""

    def __init__(self, recurrent=nn.LSTM):
        super().__init__()
        self.reader, self.last = recurrent(3, 4, batch_first=True), nn.Linear(4, 3)
        self.mean = torch.tensor([0.1, 0.2, 0.3])

    def forward(self, x):
        x = (x - self.mean) * torch.arange(x.size(1))[:, None] / torch.tensor([1.0, 2.0, 3.0])
        start = torch.zeros(1, x.size(0), 4)
        return self.last(self.reader(x, (start, start))[0][:, -1])


@pytest.mark.parametrize("form", ["module", "pt2 fixed", "pt scripted", "pt traced", "onnx legacy"])
def test_tensors_that_the_model_makes_itself(form, tmp_path):
    model = h.seeded(DeviceUnaware)
    source = model if form == "module" else h.save_as(form, model, (STEPS[:2].clone(),), tmp_path)
    assert_as_on_the_cpu(source, STEPS, tmp_path, no_speedups=True)


class Pooled(nn.Module):
    def __init__(self):
        super().__init__()
        self.reader, self.last = nn.GRU(3, 4, batch_first=True), nn.Linear(4, 3)

    def forward(self, x):
        total = torch.zeros(len(x), 4)
        total.add_(self.reader(x * GLOBAL_SCALE)[0].sum(1))
        return self.last(total)


def test_a_global_tensor_and_one_that_is_written_into(tmp_path):
    assert_as_on_the_cpu(h.seeded(Pooled), STEPS, tmp_path)


def test_recurrent_layers_would_give_no_gradients_if_left_in_evaluation_mode():
    layer, steps = nn.LSTM(3, 4).eval().to(pretend.DEVICE), STEPS.to(pretend.DEVICE)
    with pretend.under(), pytest.raises(RuntimeError, match="only be called in training mode"):
        torch.autograd.grad(layer(steps.requires_grad_())[0].sum(), steps)


class Packing(nn.Module):
    """Its lengths must be on the host for packing, and on the device for dividing."""

    def __init__(self):
        super().__init__()
        self.words, self.reader = nn.Embedding(10, 3), nn.LSTM(3, 4, batch_first=True)

    def forward(self, ids, lengths):
        packed = pack_padded_sequence(self.words(ids), lengths, True, False)
        steps, _ = pad_packed_sequence(self.reader(packed)[0], True)
        return steps.sum(1) / lengths[:, None]


@pytest.mark.parametrize("script", [False, True])
def test_lengths(script, tmp_path):
    model, waits = (
        h.seeded(Packing),
        "certpri_core.models.adapters.torchscript" if script else __name__,
    )
    assert_as_on_the_cpu(
        torch.jit.script(model) if script else model, TOKENS, tmp_path, waits=waits
    )


def test_layers_whose_sides_do_not_divide_are_kept(tmp_path):
    layers = [nn.Conv2d(3, 40, 2), nn.Tanh(), nn.Conv2d(40, 4, 3), nn.Flatten(), nn.Linear(100, 3)]
    with pretend.under(mps=True):
        here, there = (
            opened_on(device, nn.Sequential(*layers), IMAGES, tmp_path).subject
            for device in ("cpu", "auto")
        )
        found, expected = (each.batch(h.everything(each)).hidden() for each in (there, here))
    assert list(found) == list(expected) == ["layer 1", "last hidden layer"]
    pooled = nn.functional.adaptive_avg_pool2d(layers[0](IMAGES).tanh(), 3).flatten(1)
    torch.testing.assert_close(found["layer 1"].cpu(), pooled)


@pytest.mark.parametrize(
    ("planted", "complaint"),
    [
        (lambda norm: norm * torch.ones(len(norm)), "same device"),
        (lambda norm: norm.double(), "float64"),
        (lambda norm: norm + 0 * norm.sum().item(), "_local_scalar_dense"),
        (lambda norm: norm.cpu().to(norm.device), "_to_copy"),
        (lambda norm: norm if norm.is_cpu else norm * 1.01, "screened"),
    ],
)
def test_a_planted_mix_up_is_caught(planted, complaint, tmp_path, monkeypatch):
    right = gradient_norms.movement_norm
    monkeypatch.setattr(gradient_norms, "movement_norm", lambda *given: planted(right(*given)))
    with pytest.raises((AssertionError, RuntimeError, TypeError), match=complaint):
        assert_as_on_the_cpu(h.seeded(nn.Linear, 5, 3), h.draws(8, 5), tmp_path)
