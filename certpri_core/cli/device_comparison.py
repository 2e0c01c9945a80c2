"""Measures whether each device of this computer gives the CPU's scores, and how fast."""

import platform
import tempfile
import time
import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib import metadata
from pathlib import Path

import numpy as np
import torch
from scipy.stats import spearmanr

from certpri_core.cli.demo import FASHION, asset
from certpri_core.gamma.half_precision import USUAL_ERROR, half_errors
from certpri_core.gamma.screen_and_refine import refine, screen
from certpri_core.models.devices import accelerators, half_float
from certpri_core.models.model_errors import cause_of
from certpri_core.options.settings import Settings
from certpri_core.scoring.job_setup import open_job

SCREENED, REFINED = 2000, 200
PACKAGES = ("certpri", "torch", "numpy", "scipy", "scikit-learn", "onnxruntime", "transformers")
# TF32 flips a few near ties and ReLUs, and each device samples different points.
SAME_PREDICTIONS, SAME_ORDER, USUAL_GAP = 0.995, 0.99, 0.03


@dataclass(frozen=True)
class DeviceResult:
    device: str
    name: str
    fault: str | None = None
    screen_rate: float | None = None  # inputs per second
    refine_rate: float | None = None
    agreement: str = ""
    half: str = ""


@dataclass(frozen=True)
class _DemoScores:
    screened: np.ndarray
    refined: np.ndarray
    notes: list[str]
    result: DeviceResult


def versions() -> dict[str, str]:
    found = {"Python": platform.python_version(), "System": platform.platform()}
    for package in PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    if torch.cuda.is_available():
        found["CUDA"] = str(torch.version.cuda or torch.version.hip)
        found["cuDNN"] = str(torch.backends.cudnn.version())
    return found


def compare_devices() -> list[DeviceResult]:
    """Score the demo on the CPU and on each accelerator."""
    expected = _score("cpu")
    results = [replace(expected.result, agreement="the reference")]
    for device in accelerators():
        try:
            results.append(_compare(_score(device), expected))
        except Exception as error:
            results.append(DeviceResult(device, _name(device), cause_of(error)))
    return results


def _score(device: str) -> _DemoScores:
    settings = Settings.from_keywords(device=device)
    options = settings.scoring
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        demo = asset(FASHION.model), asset(FASHION.data)
        subject = open_job(*demo, Path(scratch), settings, with_truth=False).subject
        inputs = subject.read(np.arange(SCREENED))
    refine(subject, inputs[:8], options)  # warms up
    started = time.perf_counter()
    screened = screen(subject, inputs, options)
    between = time.perf_counter()
    refined = refine(subject, inputs[:REFINED], options)[0]
    speeds = SCREENED / (between - started), REFINED / (time.perf_counter() - between)
    verdict = "none"
    if half := half_float(subject.device):
        try:
            with warnings.catch_warnings(action="ignore"):
                error = float(np.median(half_errors(subject, inputs, options, half)))
            verdict = f"{half}, {error:.1%} off{'' if error <= USUAL_ERROR else ': too much'}"
        except Exception as failure:
            verdict = f"{half} fails ({cause_of(failure)})"
    result = DeviceResult(device, _name(device), None, *speeds, half=verdict)
    return _DemoScores(screened, refined, list(subject.notes), result)


def _compare(found: _DemoScores, expected: _DemoScores) -> DeviceResult:
    same = np.mean(found.screened["predicted"] == expected.screened["predicted"])
    pairs = [
        (mine["log_gamma"], theirs["log_gamma"])
        for mine, theirs in ((found.screened, expected.screened), (found.refined, expected.refined))
    ]
    order = min(spearmanr(*pair).statistic for pair in pairs)
    gap = max(np.median(np.abs(mine - theirs)) for mine, theirs in pairs)
    changed = sorted(set(found.notes) ^ set(expected.notes))
    faults = {
        "Its predictions differ from the CPU's.": not same >= SAME_PREDICTIONS,
        "Its γ_L differs from the CPU's.": not (order >= SAME_ORDER and gap <= USUAL_GAP),
        f"These notes differ from the CPU's: {' '.join(changed)}": bool(changed),
    }
    return replace(
        found.result,
        fault=" ".join(fault for fault, seen in faults.items() if seen) or None,
        agreement=f"{same:.1%} of predictions, γ_L within {gap:.1%}, rank correlation {order:.4f}",
    )


def _name(device: str) -> str:
    if device.startswith("cuda"):
        return torch.cuda.get_device_name(device)
    return f"{torch.get_num_threads()} threads" if device == "cpu" else platform.machine()
