"""The gap h between a prediction and its centre, in logarithms so that it never rounds to 0."""

import numpy as np
from scipy.special import log_expit

from certpri_core.options.scoring import ScoringOptions


def class_gaps(log_odds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """log h for the open centre, p·ln(1 + p), and for the printed one, which stops at 1 − p."""
    log_p = log_expit(log_odds)
    open_gap = log_p + np.log(np.log1p(np.exp(log_p)))
    return open_gap, np.minimum(open_gap, log_expit(-log_odds))


def regression_gaps(values: np.ndarray, options: ScoringOptions) -> tuple[np.ndarray, np.ndarray]:
    """log h for the open centre, the tolerance, and for the printed one.

    That is clip(f + |f|·ln(1 + tanh f)), and h is its mean distance from the outputs f.
    """
    low, high = options.output_range
    shift = np.abs(values) * (np.log(2) + log_expit(2 * values))  # 1 + tanh f = 2·expit(2f)
    with np.errstate(divide="ignore"):
        printed = np.log(np.abs(np.clip(shift, low - values, high - values)).mean(axis=1))
    return np.full(len(values), np.log(options.bug_tolerance)), printed


def log_probability_slope(log_odds: np.ndarray) -> np.ndarray:
    """log p(1 − p), the factor between the gradients of the log-odds and of p."""
    return log_expit(log_odds) + log_expit(-log_odds)
