from types import SimpleNamespace

import numpy as np
import pytest
import torch
from scipy.special import expit

from certpri_core.rankers.active.serving_order import ServingOrder
from tests.rankers.active.helpers import bound, prepared


@pytest.fixture(scope="session")
def world(tmp_path_factory):
    """A model whose confidence is true, but for a cluster where it is sure and always wrong."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(2000, 12)).astype(np.float32)
    cluster = np.arange(2000) % 20 == 0
    x[cluster, 0], x[cluster, 1:4] = rng.uniform(1.5, 2.5, 100), x[cluster, 1:4] / 2 + 3
    model = torch.nn.Linear(12, 2, bias=False)
    model.weight.data = torch.zeros(2, 12)
    model.weight.data[0, 0] = 4
    signals = tmp_path_factory.mktemp("world") / "signals"
    _, fixed = prepared(bound(model, x), signals)
    ordinary = rng.random(2000) < expit(-4 * np.abs(x[:, 0]))

    def queue(signals=signals, random_share=0.0, seed=0):
        return ServingOrder(fixed, signals, random_share=random_share, seed=seed)

    return SimpleNamespace(
        x=x,
        fixed=fixed,
        signals=signals,
        queue=queue,
        cluster=cluster,
        ordinary=ordinary.astype(float),
        bugs=(ordinary | cluster).astype(float),
    )
