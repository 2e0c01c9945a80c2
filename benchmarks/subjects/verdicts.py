"""Subjects for simulated labeling: a fixed order, the learning queue's signals, and the bugs."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from assets.make_demo import read_fashion
from benchmarks.subjects import image_models
from benchmarks.subjects.cache import cached_folder
from benchmarks.subjects.case import Case
from benchmarks.subjects.forms import build_form
from benchmarks.subjects.images import build_image, changed_inputs
from certpri_core.cli.demo import FASHION, asset
from certpri_core.options.settings import Settings
from certpri_core.rankers.active.feature_builder import build_queue_features
from certpri_core.rankers.context import RankContext
from certpri_core.scoring.job_setup import open_job
from certpri_core.scoring.scorer import score_table

MODEL_SEED = 10
KINDS_OF_CLOTHES = np.array([0, 1, 0, 0, 0, 2, 0, 2, 3, 2])  # tops, trousers, shoes and bags
CONFIDENT_SHARE = 0.03


@dataclass(frozen=True)
class Verdicts:
    order: np.ndarray
    errors: np.ndarray
    bugs: np.ndarray
    signals: Path | None = None
    flagged: np.ndarray | None = None


def build_verdicts(name: str, data: Path, cache: Path) -> Verdicts:
    if name in ("cifar10", "20news"):
        with np.load(data / "predictions" / f"{name}.npz") as logged:
            return _by_confidence(logged["probabilities"].astype(float), logged["y"])
    if name == "confident":
        return _with_confident_mistakes(build_verdicts("fashion", data, cache))
    scored = "fashion" if name == "accurate" else name
    folder = cached_folder(cache / "verdicts" / scored, partial(_score, scored, data, cache))
    with np.load(folder / "verdicts.npz") as saved:
        if name == "accurate":
            return _by_kind_of_clothes(saved["records"], saved["truth"])
        order = np.argsort(saved["records"]["log_gamma"], kind="stable")
        return Verdicts(order, saved["errors"], saved["bugs"], folder / "signals")


def _by_confidence(probabilities: np.ndarray, truth: np.ndarray) -> Verdicts:
    bugs = (probabilities.argmax(1) != truth).astype(float)
    return Verdicts(np.argsort(probabilities.max(1), kind="stable"), bugs, bugs)


def _by_kind_of_clothes(records: np.ndarray, truth: np.ndarray) -> Verdicts:
    kinds = np.eye(KINDS_OF_CLOTHES.max() + 1)[KINDS_OF_CLOTHES[records["top_classes"]]]
    probabilities = np.einsum("nc,nck->nk", records["top_probabilities"], kinds)
    return _by_confidence(probabilities, KINDS_OF_CLOTHES[truth])


def _with_confident_mistakes(clean: Verdicts) -> Verdicts:
    """Planted at random in the order's last half, where no signal points to them."""
    tail, bugs = clean.order[len(clean.order) // 2 :], clean.bugs.copy()
    count = round(CONFIDENT_SHARE * len(bugs))
    bugs[np.random.default_rng(0).choice(tail[bugs[tail] == 0], count, replace=False)] = 1
    return replace(clean, errors=bugs, bugs=bugs)


def _score(name: str, data: Path, cache: Path, folder: Path) -> None:
    case = _case(name, data, cache, folder)
    options = {key: value for key, value in case.options.items() if key != "train"}
    job = open_job(
        case.model, case.data, folder / "job", Settings.from_keywords(**options, refine="0")
    )
    records = score_table(job)["record"]
    build_queue_features(RankContext(job.subject, records, 0), folder / "signals")
    assert job.truth is not None
    errors, bugs = job.task.judge_all(records["predicted"], job.truth)
    np.savez(folder / "verdicts.npz", records=records, truth=job.truth, errors=errors, bugs=bugs)


def _case(name: str, data: Path, cache: Path, folder: Path) -> Case:
    if name == "demo":
        return Case(name, asset(FASHION.model), asset(FASHION.data))
    if name == "fashion":
        x, y = read_fashion("test")
        np.savez(folder / "data.npz", x=x[:, None].astype(np.float32) / 255, y=y)
        return Case(name, asset(FASHION.model), folder / "data.npz")
    if name == "backdoor":
        victim = image_models.poisoned_fashion(MODEL_SEED, data, cache / "images")
        changed_inputs("fashion-backdoor", victim, victim.test, MODEL_SEED).save(
            folder / "data.npz"
        )
        return Case(name, victim.model_file, folder / "data.npz")
    build = build_image if name == "cifar-clean" else build_form
    return build(name, MODEL_SEED, data, cache)
