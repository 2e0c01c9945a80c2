"""The estimate, on a clock that only the model moves: each point takes a tenth of a second."""

import types

import pytest
import torch

from certpri_core.options.settings import Settings
from certpri_core.scoring import time_estimate
from certpri_core.scoring.job_setup import open_job
from tests.models import helpers as h


@pytest.fixture
def estimate(tmp_path, monkeypatch):
    now = [0.0]

    def slow(x):
        now[0] += 0.1 * len(x)
        return x

    def estimate(count, **options):
        settings = Settings.from_keywords(device="cpu", no_speedups=True, **options)
        model = h.Then(torch.nn.Linear(4, 3), before=slow)
        return time_estimate.time_estimate(open_job(model, h.draws(count, 4), tmp_path, settings))

    monkeypatch.setattr(time_estimate, "time", types.SimpleNamespace(perf_counter=lambda: now[0]))
    return estimate


def test_a_long_job_is_announced_with_what_auto_saves(estimate):
    # 10,000 × 62 points, against 10,000 + 1,000 × 61.
    assert estimate(10_000) == (
        "Scoring will take about 17.2 h on cpu. The first order is ready after about 17 min. "
        "With --refine auto, which refines the first 1,000 inputs, it takes about 2.0 h and "
        "saves 15.2 h."
    )
    assert estimate(10_000, refine="auto").startswith("Scoring will take about 2.0 h")
    assert "auto" not in estimate(10_000, refine="auto")
    assert estimate(10_000, method="deepgini") == "Scoring will take about 17 min on cpu."


def test_a_short_job_is_not(estimate):
    assert estimate(9) is None
