"""RAUC-all on every data form, beside DeepGini's and a random order's.

python -m benchmarks.forms DATA_FOLDER
"""

import argparse
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist
from scipy.stats import spearmanr

from benchmarks.markdown import spread, table
from benchmarks.subjects.case import Case
from benchmarks.subjects.catalog import use_one_thread
from benchmarks.subjects.forms import FORM_SUBJECTS, build_form
from certpri_core.metrics.rauc import random_rauc, rauc
from certpri_core.options.settings import Settings
from certpri_core.rankers.context import RankContext
from certpri_core.rankers.registry import rank_scores
from certpri_core.scoring.job_setup import OpenedJob, open_job
from certpri_core.scoring.scorer import score_table

Figures = dict[str, float]
_RANKING = ("Inputs", "Bugs", "γ_L", "DeepGini", "Random")
_DIAGNOSIS = (
    "ρ(L, error)",
    "Top column's share of L²",
    "Largest prediction first",
    "Farthest first",
)


def measure(case: Case, seed: int, refine: str) -> Figures:
    settings = Settings.from_keywords(**case.options, seed=seed, refine=refine)
    with tempfile.TemporaryDirectory() as folder:
        opened = open_job(case.model, case.data, Path(folder), settings)
        assert opened.truth is not None
        scores = score_table(opened)["record"]
        errors, bugs = opened.task.judge_all(scores["predicted"], opened.truth)
        context = RankContext(opened.subject, scores, seed)
        figures = {
            "Inputs": len(errors),
            "Bugs": bugs.sum(),
            "γ_L": _rauc_by(rank_scores("certpri", context), errors),
            "Random": random_rauc(errors) or np.nan,
        }
        if opened.task.has_classes:
            figures["DeepGini"] = _rauc_by(rank_scores("deepgini", context), errors)
        elif opened.subject.dataset.form == "table":
            figures |= _diagnosis(opened, scores, errors)
    return figures


def _rauc_by(scores: np.ndarray, errors: np.ndarray) -> float:
    return rauc(errors[np.argsort(scores, kind="stable")]) or np.nan


def _diagnosis(opened: OpenedJob, scores: np.ndarray, errors: np.ndarray) -> Figures:
    """What a regression's slope measures, and what its errors follow instead."""
    assert opened.train is not None
    test, train = (
        subject.batch(subject.read(np.arange(len(subject.dataset))))
        for subject in (opened.subject, opened.train)
    )
    points = test.origin.clone().requires_grad_()
    test.outputs(points).sum().backward()
    assert points.grad is not None
    slopes = points.grad.square().mean(dim=0)
    distances = cdist(test.origin.cpu(), train.origin.cpu()).min(axis=1)
    values = (
        spearmanr(scores["log_lipschitz"], errors).statistic,
        float(slopes.max() / slopes.sum()),
        _rauc_by(-scores["predicted"][:, 0], errors),
        _rauc_by(-distances, errors),
    )
    return dict(zip(_DIAGNOSIS, values, strict=True))


def markdown(results: dict[str, list[Figures]], columns: Sequence[str]) -> str:
    rows = (
        [name, *(_cell(runs, column) for column in columns)]
        for name, runs in results.items()
        if columns[0] in runs[0]
    )
    return table(["Subject", *columns], rows)


def _cell(runs: list[Figures], column: str) -> str:
    values = [run[column] for run in runs if column in run]
    return f"{np.mean(values):,.0f}" if column in ("Inputs", "Bugs") else spread(values)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of public data sets")
    parser.add_argument("--cache", type=Path, default=Path(tempfile.gettempdir(), "certpri-bench"))
    parser.add_argument("--subjects", nargs="+", choices=FORM_SUBJECTS, default=[*FORM_SUBJECTS])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--refine", default="all", help="0 screens only, which is much faster")
    arguments = parser.parse_args()
    use_one_thread()
    results = {
        name: [
            measure(build_form(name, seed, arguments.data, arguments.cache), seed, arguments.refine)
            for seed in range(arguments.seeds)
        ]
        for name in arguments.subjects
    }
    print(markdown(results, _RANKING), markdown(results, _DIAGNOSIS), sep="\n\n")


if __name__ == "__main__":
    main()
