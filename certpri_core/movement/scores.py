"""Outputs and slopes become score records. All of it in float64, on the host."""

import numpy as np
from scipy.special import entr, expit, logsumexp, softmax

from certpri_core.movement.centers import class_gaps, log_probability_slope, regression_gaps
from certpri_core.movement.gradients import LOWEST_LOGIT
from certpri_core.movement.records import ScoreStatus, score_dtype
from certpri_core.options.scoring import ScoringOptions

LARGEST_FLOAT32 = float(np.finfo(np.float32).max)


def screen_scores(
    outputs: np.ndarray, slopes: np.ndarray, task: str, options: ScoringOptions
) -> np.ndarray:
    """Records whose L is the gradient's norm at x₀."""
    scores = np.zeros(len(outputs), score_dtype(task, outputs.shape[1]))
    if task == "classification":
        outputs = np.maximum(outputs, LOWEST_LOGIT)
    scores["has_output"] = usable = np.isfinite(outputs).all(axis=1)
    outputs = np.where(usable[:, None], outputs, 0).astype(np.float64)
    broken = ~(usable & np.isfinite(slopes))
    with np.errstate(divide="ignore"):
        log_slope = np.log(np.where(broken, np.inf, slopes))
    scores["log_slope"] = log_slope
    if task == "regression":
        _describe_values(scores, outputs, options)
        set_lipschitz(scores, log_slope, options)
    else:
        odds = _describe_classes(scores, outputs)
        set_lipschitz(scores, log_slope + log_probability_slope(odds), options)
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


def _describe_values(scores: np.ndarray, values: np.ndarray, options: ScoringOptions) -> None:
    scores["predicted"] = values
    scores["log_gap_open"], scores["log_gap_printed"] = regression_gaps(values, options)
    for name in ("confidence", "log_odds", "top_logit", "gini", "entropy"):
        scores[name] = np.nan


def _describe_classes(scores: np.ndarray, logits: np.ndarray) -> np.ndarray:
    """Returns the log-odds, which the record keeps in float32 only."""
    ranked = np.argsort(-logits, axis=1, kind="stable")
    logits = np.take_along_axis(logits, ranked, axis=1)
    odds = logits[:, 0] - logsumexp(logits[:, 1:], axis=1)
    probabilities = softmax(logits, axis=1)
    top, rest, others = expit(odds), expit(-odds), probabilities[:, 1:]
    kept = scores["top_classes"].shape[1]
    scores["predicted"], scores["confidence"] = ranked[:, 0], top
    scores["top_classes"], scores["top_probabilities"] = ranked[:, :kept], probabilities[:, :kept]
    scores["log_odds"] = np.minimum(odds, LARGEST_FLOAT32)
    scores["top_logit"] = np.minimum(logits[:, 0], LARGEST_FLOAT32)
    # Written in 1 − p, so that confident inputs do not all tie at 0.
    scores["gini"] = rest * (1 + top) - (others**2).sum(axis=1)
    scores["entropy"] = top * np.logaddexp(0, -odds) + entr(others).sum(axis=1)
    scores["log_gap_open"], scores["log_gap_printed"] = class_gaps(odds)
    return odds
