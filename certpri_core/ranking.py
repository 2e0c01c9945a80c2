"""`prioritize`: rank inputs in one call, with no workspace."""

import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from certpri_core.options.settings import FILE_SETTINGS, Settings
from certpri_core.progress import Report, silent
from certpri_core.scoring.opening import open_job
from certpri_core.scoring.scorer import open_scorer
from certpri_core.store.intake import is_path, save_in_memory
from certpri_core.store.table import from_log, order_of


@dataclass(frozen=True, eq=False)
class Ranking:
    """`order` holds input indices, most suspect first. Every other array is in input order.

    Where the model gave NaN or infinity, `predicted` is −1, or NaN for regression.
    """

    order: np.ndarray
    ids: list[str]
    score: np.ndarray  # by the chosen method; lower comes first
    gamma: np.ndarray
    log_gamma: np.ndarray
    lipschitz: np.ndarray
    predicted: np.ndarray  # class indices, or values: N, or N × outputs if there are several
    confidence: np.ndarray  # NaN for regression
    refined: np.ndarray
    status: np.ndarray  # see movement.records.ScoreStatus
    fits: np.ndarray | None  # sampled norms and Weibull fits where refined; see fit_dtype
    notes: list[str]  # what was detected or converted


def prioritize(model: Any, inputs: Any, *, progress: Report = silent, **options: Any) -> Ranking:
    """Rank `inputs` so that those which `model` likeliest gets wrong come first.

    `model` is a `torch.nn.Module`, a model file, or any callable, which is scored as a black box.
    It is left as it was found. `inputs` is a tensor or an array with one input a row, or a data
    file or folder. `options` are those of `certpri rank`, such as `task`, `refine`, `method`,
    `norm` and `seed`. `progress` is called with a stage's name, the work done and the total.

    Raises `InputError` when the model, the inputs or an option cannot be used.
    """
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        for name in FILE_SETTINGS:
            if options.get(name) is not None and not is_path(options[name]):
                options[name] = save_in_memory(name, options[name], Path(scratch))
        settings = Settings.from_keywords(**options)
        opened = open_job(model, inputs, Path(scratch), settings, with_truth=False, report=progress)
        with open_scorer(opened, report=progress) as scorer:
            scorer.screen()
            scorer.refine(keep_fits=True)
        ids = opened.subject.dataset.ids(np.arange(len(scorer.table)))

    records = scorer.table["record"]
    predicted = opened.task.predictions(records)
    if opened.subject.n_outputs == 1:
        predicted = predicted[:, 0]
    return Ranking(
        order=order_of(scorer.table),
        ids=ids,
        score=scorer.table["score"].copy(),
        gamma=from_log(records["log_gamma"]),
        lipschitz=from_log(records["log_lipschitz"]),
        predicted=predicted,
        fits=scorer.fits,
        notes=opened.notes,
        **{name: records[name].copy() for name in ("log_gamma", "confidence", "refined", "status")},
    )
