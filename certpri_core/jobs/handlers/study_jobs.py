"""The jobs that inspect one input, and compare ranking methods."""

import json
from dataclasses import replace

import numpy as np

from certpri_core.explain.path_projection import path_on_plane
from certpri_core.gamma.screen_and_refine import refine
from certpri_core.jobs.handlers.run_model import open_model
from certpri_core.scoring.method_comparison import compare
from certpri_core.store.stored_run import StoredRun
from certpri_core.utils.progress_callback import ProgressCallback


def inspect(run: StoredRun, report: ProgressCallback, index: int) -> None:
    """Save an input's Weibull fit, and then its path, which takes several times as long."""
    subject, options = open_model(run, report).subject, run.settings.scoring
    inputs, name = subject.read(np.array([index])), f"input-{index}"
    if known := run.refined(index):
        scores, fits = (np.array([record]) for record in known)
    else:
        report("Refining this input", 0, 0)
        scores, fits = refine(subject, inputs, options)
        run.files.save_result(name, scores=scores, fits=fits)
    path = path_on_plane(subject, inputs, options, scores[0], fits[0], report)
    run.files.save_result(name, scores=scores, fits=fits, **path)


def compare_methods(
    run: StoredRun, report: ProgressCallback, methods: list[str], refine: str
) -> None:
    settings = replace(run.settings, ranking=replace(run.settings.ranking, refine=refine))
    opened = replace(open_model(run, report), settings=settings, truth=run.truth())
    result = compare(opened, methods, report) | {"refine": refine}
    run.files.save_result("comparison", json=np.array(json.dumps(result)))
