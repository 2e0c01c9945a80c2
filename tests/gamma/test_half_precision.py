"""Half precision. A CPU without it gives the same values, slowly."""

import numpy as np
import pytest
import torch
from torch import nn

from certpri_core import prioritize
from certpri_core.models.runtime import batch_size
from tests.models import helpers as h

IMAGES, FEW = h.draws(6, 3, 8, 8), {"batches": 2, "samples": 3, "device": "cpu"}
NOTE = "The sampled gradients were taken in bfloat16."


def smooth():
    layers = [nn.Conv2d(3, 8, 3), nn.BatchNorm2d(8), nn.Tanh(), nn.Flatten(), nn.Linear(288, 4)]
    return nn.Sequential(*layers)


@pytest.fixture
def worthwhile(monkeypatch):
    monkeypatch.setattr(batch_size, "half_float", lambda device: "bfloat16")
    monkeypatch.setattr(batch_size, "LARGE_PRODUCTS", 0)
    monkeypatch.setattr(batch_size, "CPU_HALF_PRODUCTS_A_VALUE", 0)


@pytest.mark.parametrize("task", ["classification", "regression", "multilabel"])
def test_it_changes_the_slopes_a_little_and_no_prediction(task, worthwhile):
    half, full = (
        prioritize(h.seeded(smooth), IMAGES, task=task, precision=each, **FEW)
        for each in ("auto", "float32")
    )
    assert NOTE in half.notes and NOTE not in full.notes
    np.testing.assert_array_equal(half.predicted, full.predicted)
    np.testing.assert_array_equal(half.confidence, full.confidence)
    assert 1e-5 < np.abs(half.log_gamma - full.log_gamma).max() < 0.03


@pytest.mark.parametrize(
    "second",
    [
        lambda: nn.Conv2d(8, 8, 3, padding=1),
        lambda: nn.ConvTranspose2d(8, 8, 3, 2, 1, output_padding=1, groups=2, dilation=2),
        lambda: nn.Sequential(nn.Flatten(2), nn.Conv1d(8, 8, 3, dilation=2)),
    ],
)
def test_it_works_when_asked_for_on_a_small_model_that_was_sped_up(second):
    def build():
        return nn.Sequential(
            nn.Conv2d(3, 8, 3, padding=1), nn.Tanh(), second(), nn.Flatten(), nn.LazyLinear(4)
        )

    model = h.seeded(build)
    model(torch.as_tensor(IMAGES))
    half = prioritize(model, IMAGES, precision="bfloat16", **FEW)
    plain = prioritize(model, IMAGES, precision="float32", no_speedups=True, **FEW)
    assert NOTE in half.notes and any("Sped up" in note for note in half.notes)
    np.testing.assert_allclose(half.log_gamma, plain.log_gamma, atol=0.03)


def test_a_model_that_disagrees_or_fails_in_it_stays_in_float32(worthwhile):
    def refusing(x):
        assert x.dtype == torch.float32
        return x

    for after in (lambda y: (300 * y).sin(), refusing):
        model = h.Then(h.seeded(nn.Linear, 5, 3), after)
        auto, full = (
            prioritize(model, h.draws(6, 5), precision=each, **FEW) for each in ("auto", "float32")
        )
        assert NOTE not in auto.notes
        np.testing.assert_array_equal(auto.log_gamma, full.log_gamma)


def test_what_overflows_is_taken_again_in_float32():
    half, full = (
        prioritize(h.linear([[1e6, 1.0]]), h.draws(4, 2), task="regression", precision=each, **FEW)
        for each in ("float16", "float32")
    )
    np.testing.assert_array_equal(half.fits, full.fits)


def test_only_a_large_model_is_offered_it(monkeypatch):
    monkeypatch.setattr(batch_size, "half_float", lambda device: "bfloat16")
    large = nn.Sequential(nn.Linear(4000, 3000), nn.Linear(3000, 2))
    assert h.bound(large, h.draws(2, 4000)).half == "bfloat16"
    assert h.bound(large, h.draws(2, 4000), no_speedups=True).half is None
    assert h.bound(h.seeded(smooth), IMAGES).half is None
