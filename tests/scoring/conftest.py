import numpy as np
import pytest
import torch

from certpri_core.cli.demo import FASHION, asset
from tests.models.helpers import Then


@pytest.fixture(scope="module")
def demo():
    """The demo's model as if trained on [−1, 1], its images, their truth and its own answers."""
    with np.load(asset(FASHION.data)) as saved:
        x, y = saved["x"][:300], saved["y"][:300]
    inner = torch.export.load(asset(FASHION.model)).module()
    inner.eval = inner.train = lambda *_: inner
    with torch.no_grad():
        own = inner(torch.tensor(x).reshape(-1, 1, 28, 28) / 255).softmax(1).numpy()
    return Then(inner, before=lambda v: (v.reshape(-1, 1, 28, 28) + 1) / 2), x, y, own
