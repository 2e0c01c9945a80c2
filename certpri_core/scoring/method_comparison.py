"""The comparison of ranking methods on data that has full ground truth."""

import tempfile
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from certpri_core.errors import InputError
from certpri_core.gamma.score_records import gamma_sort_key
from certpri_core.metrics.apfd import apfd
from certpri_core.metrics.metric_names import CUTOFFS
from certpri_core.metrics.rauc import discovery_curve, rauc
from certpri_core.rankers.active.feature_builder import build_queue_features
from certpri_core.rankers.active.serving_order import DEFAULT_RANDOM_SHARE, ServingOrder
from certpri_core.rankers.active.simulation import simulate
from certpri_core.rankers.context import Ensemble, RankContext
from certpri_core.rankers.registry import check_method, rank_scores, usable_methods, uses_gamma
from certpri_core.scoring.forward_pass import predict
from certpri_core.scoring.job_setup import OpenedJob
from certpri_core.scoring.scorer import score_table
from certpri_core.utils.progress_callback import ProgressCallback

LEARNING = "learning"
SIMULATED_LABELS = 1000


def compare(
    opened: OpenedJob, methods: Sequence[str] | None, report: ProgressCallback
) -> dict[str, Any]:
    """Return each method's figures and curve for JSON. The default is every method that applies.

    A method's time is its own work plus the pass it rests on: γ_L's, or one forward pass.
    """
    truth = _full_truth(opened)
    methods = methods or usable_methods(opened.means)[0]
    for method in methods:
        if method != LEARNING:
            check_method(method, opened.means)
    needs_gamma = {method: method == LEARNING or uses_gamma(method) for method in methods}
    refine = opened.settings.ranking.refine if any(needs_gamma.values()) else "0"
    ranking = replace(opened.settings.ranking, method="certpri", refine=refine)

    started = time.perf_counter()
    plain = replace(opened, settings=replace(opened.settings, ranking=ranking))
    scores = score_table(plain, report=report)["record"]
    gamma_seconds, started = time.perf_counter() - started, time.perf_counter()
    predict(opened.subject, np.arange(len(scores)), report)
    forward_seconds = time.perf_counter() - started

    errors, bugs = opened.task.judge_all(opened.task.predictions(scores), truth)
    results = {}
    for method in methods:
        started = time.perf_counter()
        # A new ensemble makes each method pay for the opinions that it uses.
        ensemble = Ensemble(lambda: opened.panel.members)
        context = replace(opened.context(scores, report), panel=ensemble)
        if method == LEARNING:
            order = _learned_order(context, errors, bugs)
        else:
            order = np.argsort(rank_scores(method, context), kind="stable")
        seconds = time.perf_counter() - started
        if method != "random":
            seconds += gamma_seconds if needs_gamma[method] else forward_seconds
        results[method] = _figures(errors[order], bugs[order], seconds)
    return {
        "task": opened.task.name,
        "inputs": len(scores),
        "bugs": int(bugs.sum()),
        "methods": results,
        "ideal_curve": discovery_curve(np.sort(errors)[::-1]),
    }


def _figures(errors: np.ndarray, bugs: np.ndarray, seconds: float) -> dict[str, Any]:
    return {
        **{f"rauc_{k}": rauc(errors, k) if k <= len(errors) else None for k in CUTOFFS},
        "rauc_all": rauc(errors),
        "apfd": apfd(bugs),
        "seconds_per_1000": 1000 * seconds / len(errors),
        "curve": discovery_curve(errors),
    }


def _learned_order(context: RankContext, errors: np.ndarray, bugs: np.ndarray) -> np.ndarray:
    fixed = np.argsort(gamma_sort_key(context.scores), kind="stable")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        build_queue_features(context, folder := Path(scratch, "features"))
        order = ServingOrder(fixed, folder, random_share=DEFAULT_RANDOM_SHARE, seed=context.seed)
        return simulate(order, errors, bugs, SIMULATED_LABELS)


def _full_truth(opened: OpenedJob) -> np.ndarray:
    name, truth = opened.subject.dataset.name, opened.truth
    if truth is None:
        raise InputError(
            f"{name} has no ground truth to compare methods on. Give it with --truth, "
            f"or as class folders, a label column or `y`. {opened.why_no_truth or ''}".strip()
        )
    unknown = ~opened.task.is_known(truth)
    if unknown.any():
        example = opened.subject.dataset.ids(np.flatnonzero(unknown)[:1])[0]
        raise InputError(
            f"{unknown.sum():,} inputs of {name} have no ground truth, such as {example!r}. "
            "A part would favour the method that chose it, so give the truth of every input."
        )
    return truth
