"""The movement cost γ_L = h / L, computed in float64 on the host. Each task supplies its gap h."""

import numpy as np

from certpri_core.gamma.score_records import ScoreStatus, score_dtype
from certpri_core.options.scoring_options import ScoringOptions
from certpri_core.tasks import Task


def screen_scores(
    outputs: np.ndarray, slopes: np.ndarray, task: Task, options: ScoringOptions
) -> np.ndarray:
    """Return score records whose L is the slope at x₀."""
    scores = np.zeros(len(outputs), score_dtype(task))
    scores["has_output"] = usable = task.usable(outputs)
    outputs = np.where(usable[:, None], outputs, 0).astype(np.float64)
    broken = ~(usable & np.isfinite(slopes))
    with np.errstate(divide="ignore"):
        log_slope = np.log(np.where(broken, np.inf, slopes))
    scores["log_slope"] = log_slope
    set_lipschitz(scores, log_slope + task.describe(scores, outputs, options), options)
    return scores


def without_gamma(scores: np.ndarray) -> np.ndarray:
    """Mark the records of inputs that cannot move."""
    rows = scores["has_output"]
    scores["log_gamma"][rows] = scores["log_lipschitz"][rows] = np.nan
    scores["log_slope"][rows], scores["status"][rows] = 0, ScoreStatus.NO_MODEL
    return scores


def set_lipschitz(scores: np.ndarray, log_lipschitz: np.ndarray, options: ScoringOptions) -> None:
    """Set L, and with it γ_L = h / L and the status."""
    flat, broken = np.isneginf(log_lipschitz), np.isposinf(log_lipschitz)
    log_gamma = scores[f"log_gap_{options.center}"] - np.where(flat | broken, 0, log_lipschitz)
    scores["log_lipschitz"] = log_lipschitz
    scores["log_gamma"] = np.select([flat, broken], [np.inf, -np.inf], log_gamma)
    scores["status"] = np.select(
        [flat, broken], [ScoreStatus.ZERO_GRADIENT, ScoreStatus.NON_FINITE], ScoreStatus.OK
    )
