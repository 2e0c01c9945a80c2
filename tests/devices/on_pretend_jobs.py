"""Rankers, signals, memory, falling back to the CPU, and `certpri doctor`."""

import json

import numpy as np
import pytest
import torch
from torch import nn

from certpri_core import InputError, prioritize
from certpri_core.cli import device_comparison
from certpri_core.cli.doctor_command import doctor as doctor_command
from certpri_core.errors import CertPriError, warnings_in
from certpri_core.explain.layer_activations import ActivationRecorder
from certpri_core.models.runtime.speedups import choose_speedups
from certpri_core.rankers import prima
from certpri_core.rankers.active.feature_builder import build_queue_features
from certpri_core.rankers.active.feature_store import open_queue_features
from certpri_core.rankers.registry import rank_scores, usable_methods
from certpri_core.scoring.forward_pass import outputs_of
from certpri_core.scoring.scorer import score_table
from certpri_core.utils.progress_callback import silent
from tests.devices import pretend
from tests.devices.comparing import FEW_POINTS, opened_on
from tests.models import helpers as h
from tests.rankers.helpers import blobs, mlp

NETWORK, IMAGES = h.seeded(h.Cnn), h.draws(24, 3, 8, 8)


def everything_of(device, model, data, folder, **options):
    """Return what each ranker, the learning queue, Movement and a new version compute."""
    opened = opened_on(device, model, data, folder, refine=0, **options)
    assert opened.subject.device.type == ("cpu" if device == "cpu" else pretend.NAME)
    context, rows = opened.context(score_table(opened)["record"]), np.arange(len(data))
    found = {name: rank_scores(name, context) for name in usable_methods(opened.means)[0]}
    signals = folder / f"signals-{len(list(folder.iterdir()))}"
    build_queue_features(context, signals)
    found["signals"] = open_queue_features(signals, len(data)).features
    found["outputs"] = outputs_of(opened.subject, rows)
    found["movement"] = ActivationRecorder(opened.subject, rows).arrays(silent)["1"]
    return found


def assert_alike(found, expected):
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        close = np.isclose(found[name], values, 1e-3, 1 if name == "signals" else 1e-3, True)
        assert close.mean() >= (0.98 if name == "signals" else 1), name  # those are rounded ranks


@pytest.fixture
def training(tmp_path, monkeypatch):
    monkeypatch.setattr(prima, "MUTANTS", 2)

    def saved(task):
        x, y = blobs(40, seed=1)
        if task != "classification":  # the model's own answers, and some others
            y = (mlp()(torch.from_numpy(x)) > 0).numpy().astype("f4")
            y[::4] = 1 - y[::4]
        np.savez(tmp_path / "train.npz", x=x, y=y)
        return {"task": task, "train": tmp_path / "train.npz"}

    return saved


@pytest.mark.parametrize("task", ["classification", "regression", "multilabel"])
def test_every_ranker_and_the_signals(task, training, tmp_path):
    job = mlp(), blobs(30, seed=0)[0], tmp_path
    expected = everything_of("cpu", *job, batch_size=32, **training(task))
    assert {"lsa", "prima"} <= expected.keys()
    for mps in (False, True):
        with pretend.under(mps=mps):
            assert_alike(everything_of("auto", *job, batch_size=32, **training(task)), expected)


def test_the_signals_of_images(tmp_path):
    expected = everything_of("cpu", NETWORK, IMAGES, tmp_path, batch_size=32)
    with pretend.under(mps=True):
        assert_alike(everything_of("auto", NETWORK, IMAGES, tmp_path, batch_size=32), expected)


def test_batches_follow_free_memory_and_a_resumed_job_keeps_its_own(tmp_path):
    def opened_with(free):
        with pretend.under(free_bytes=free):
            return opened_on("auto", NETWORK, IMAGES, tmp_path)

    small, large = opened_with(2**15), opened_with(2**19)
    size = small.subject.batch_size
    assert large.subject.batch_size == 16 * size < 4096

    def stop(stage, done, total):
        if stage == "Refining" and done:
            raise KeyboardInterrupt

    small.subject.batch_size = 1  # many chunks
    with pytest.raises(KeyboardInterrupt):
        score_table(small, tmp_path / "saved", stop)
    resumed = score_table(large, tmp_path / "saved")
    assert large.subject.batch_size == 1
    assert json.loads((tmp_path / "saved" / "plan-pretend.json").read_text())["batch_size"] == 1
    assert resumed.tobytes() == score_table(small).tobytes()


def test_speedups_survive_tf32(tmp_path, monkeypatch):
    def block():
        return nn.Conv2d(8, 8, 3, padding=1), nn.BatchNorm2d(8), nn.ReLU()

    def deep():
        layers = [nn.Conv2d(3, 8, 3), *(part for _ in range(8) for part in block())]
        model = nn.Sequential(*layers, nn.Flatten(), nn.Linear(8 * 14 * 14, 4))
        for _ in range(30):
            model(torch.randn(8, 3, 16, 16))
        return model

    def sped_up():
        with pretend.under(tf32=True):
            return h.noted(opened_on("auto", model, images, tmp_path).subject, "Sped up")

    model, images = h.seeded(deep), h.draws(4, 3, 16, 16)
    assert sped_up()
    monkeypatch.setattr(choose_speedups, "WIDE_TOLERANCE", choose_speedups.GRADIENT_TOLERANCE)
    assert not sped_up()


def test_onnx_runtime_agrees_with_tf32(tmp_path):
    model = h.save_as("onnx legacy", NETWORK, (IMAGES[:2].clone(),), tmp_path)
    with pretend.under(tf32=True):
        assert opened_on("auto", model, IMAGES, tmp_path).subject.device == pretend.DEVICE


FAILURES = {
    "float64": (h.seeded(h.Cnn).double(), {"mps": True}, "float64"),
    "an operation": (NETWORK, {"lacks": ("tanh",)}, "aten::tanh"),
    "its gradient": (NETWORK, {"lacks": ("tanh_backward",)}, "aten::tanh_backward"),
    "memory": (NETWORK, {"most_values": 330}, "ALLOC_FAILED"),
    "an uneven pool": (
        nn.Sequential(nn.AdaptiveAvgPool2d(3), nn.Flatten(), h.seeded(nn.Linear, 27, 3)),
        {"mps": True},
        "divisible",
    ),
}


@pytest.mark.parametrize("name", FAILURES)
def test_auto_falls_back_to_the_cpu_and_a_named_device_is_an_error(name):
    model, rules, cause = FAILURES[name]
    expected = prioritize(model, IMAGES[:4], device="cpu", **FEW_POINTS)
    with pretend.under(**rules):
        found = prioritize(model, IMAGES[:4], **FEW_POINTS)
        with pytest.raises(InputError, match=f"cannot run on pretend:0 .*{cause}.*--device cpu"):
            prioritize(model, IMAGES[:4], device=pretend.NAME)
    [said] = set(warnings_in(found.notes)) - set(warnings_in(expected.notes))
    assert cause in said and "runs on the CPU" in said
    np.testing.assert_array_equal(found.log_gamma, expected.log_gamma)


def test_the_device_is_not_blamed_for_the_data_or_for_a_model_without_gradients(tmp_path):
    with pretend.under():
        with pytest.raises(InputError, match="shape 3×4×32") as raised:
            prioritize(NETWORK, h.draws(6, 3, 4, 32), device=pretend.NAME)
        subject = opened_on("auto", h.Then(NETWORK, torch.detach), IMAGES, tmp_path).subject
    assert pretend.NAME not in str(raised.value)
    assert subject.black_box and subject.device == pretend.DEVICE


def test_doctor_passes_a_sound_device_and_names_a_faulty_one(monkeypatch, capsys):
    monkeypatch.setattr(device_comparison, "SCREENED", 40)
    monkeypatch.setattr(device_comparison, "REFINED", 8)
    with pretend.under(mps=True):
        doctor_command()
    printed = capsys.readouterr().out
    assert torch.__version__.partition("+")[0] in printed and "Every device agrees" in printed
    assert "100.0% of predictions, γ_L within 0.0%" in printed
    with pretend.under(wrong=("addmm",)), pytest.raises(CertPriError, match="γ_L differs"):
        doctor_command()
    with pretend.under(lacks=("addmm",)), pytest.raises(CertPriError, match="aten::addmm"):
        doctor_command()
