import numpy as np
import pytest
import torch
from torch import nn

from tests.models import helpers as h

AVAILABLE = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available()}
pytestmark = pytest.mark.parametrize(
    "device",
    [
        pytest.param(name, marks=pytest.mark.skipif(not found, reason=f"needs a {name} device"))
        for name, found in AVAILABLE.items()
    ],
)


def assert_as_on_the_cpu(source, values, device):
    there, here = h.bound(source, values, device=device), h.bound(source, values)
    assert there.device.type == device and not there.black_box
    assert h.screened(there)["log_gamma"] == pytest.approx(h.screened(here)["log_gamma"], abs=0.05)


@pytest.mark.parametrize("form", ["pt2", "pt2 fixed", "pt traced", "onnx legacy"])
def test_every_format_scores_as_on_the_cpu(form, device, tmp_path):
    images = h.draws(8, 3, 8, 8)
    assert_as_on_the_cpu(h.save_as(form, h.seeded(h.Cnn), (images,), tmp_path), images, device)


def test_recurrent_layers_give_gradients(device):
    reader = h.Then(h.seeded(nn.LSTM, 3, 4, batch_first=True), lambda result: result[0][:, -1])
    assert_as_on_the_cpu(reader, h.draws(8, 20, 3), device)


@pytest.mark.parametrize("norm", ["1", "2", "inf"])
def test_points_are_drawn_on_the_device_whatever_the_batch(norm, device):
    subject = h.bound(h.seeded(h.Cnn), h.draws(8, 3, 8, 8), device=device)
    small, large = (h.refined(subject, norm=norm, batch_size=size)[1] for size in (7, 512))
    assert np.median(np.abs(small["norms"] / large["norms"] - 1)) < 5e-3
