import numpy as np
import pytest
import torch
from scipy.stats import beta, kstest

from certpri_core.gamma import ball_sampler


@pytest.mark.parametrize("norm", ["1", "2", "inf"])
@pytest.mark.parametrize("size", [1, 3, 40])
def test_points_are_uniform_in_the_ball(norm, size, monkeypatch):
    monkeypatch.setattr(ball_sampler, "BLOCK_VALUES", 1000 * size)
    blocks = ball_sampler.sample_ball(
        torch.full((1, size), 3.0), torch.tensor([2.0]), ["a"], 4000, norm, 0
    )
    offsets = (torch.cat(list(blocks))[:, 0].double().numpy() - 3) / 2
    p = float(norm)
    lengths = np.linalg.norm(offsets, p, axis=1)
    assert len(lengths) == 4000 and lengths.max() <= 1 + 1e-6
    assert kstest(lengths**size, "uniform").pvalue > 1e-3  # volume grows with radius ** size
    # Cross-sections give a coordinate's law: |x| ** p is Beta(1 / p, (size − 1) / p + 1).
    law = beta(1, 1) if norm == "inf" else beta(1 / p, (size - 1) / p + 1)
    assert kstest(np.abs(offsets[:, 0]) ** (1 if norm == "inf" else p), law.cdf).pvalue > 1e-3
    assert np.mean(offsets > 0) == pytest.approx(0.5, abs=0.03)
