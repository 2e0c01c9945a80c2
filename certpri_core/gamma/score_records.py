"""Scores and fits as NumPy records, one an input. Reading them needs no torch."""

from enum import IntEnum

import numpy as np

from certpri_core.tasks import Task


class ScoreStatus(IntEnum):
    OK = 0
    ZERO_GRADIENT = 1  # γ_L is infinite, so the input comes last
    NON_FINITE = 2  # the model gave NaN or infinity: γ_L is 0, so the input comes first
    NO_MODEL = 3  # there is no model, or nothing to move: γ_L is NaN, and confidence stands in


class FitStatus(IntEnum):
    OK = 0
    EQUAL_MAXIMA = 1  # nothing to fit; the endpoint is the largest norm
    UPPER_EDGE = 2  # the best endpoint is the farthest that the grid tries
    LOWER_EDGE = 3
    NO_GRADIENT = 4


def score_dtype(task: Task) -> np.dtype:
    """Return a score record's type. A field that needs classes is NaN in a task without any."""
    predicted, top = task.record_fields()
    return np.dtype(
        [
            ("predicted", *predicted),
            ("confidence", "f8"),
            ("log_gamma", "f8"),  # for the chosen centre
            ("log_gap_open", "f8"),
            ("log_gap_printed", "f8"),
            ("log_lipschitz", "f8"),
            ("status", "u1"),
            ("refined", "?"),
            # The rest describes x₀ alone, and is the same after either pass.
            ("has_output", "?"),  # False where it was NaN or infinite: `predicted` is a filler
            ("log_odds", "f4"),
            ("log_slope", "f4"),  # gradient norm of the log-odds, or of a regression's outputs
            ("top_logit", "f4"),
            ("gini", "f8"),
            ("entropy", "f8"),
            ("top_classes", "i4", (top,)),  # likeliest first
            ("top_probabilities", "f4", (top,)),
            *task.extra_fields(),
        ]
    )


def gamma_sort_key(records: np.ndarray) -> np.ndarray:
    """Return log γ_L, or the log-odds where there is none. Lower comes first."""
    unmoved = records["status"] == ScoreStatus.NO_MODEL
    return np.where(unmoved, np.nan_to_num(records["log_odds"]), records["log_gamma"])


def fit_dtype(batches: int, samples: int) -> np.dtype:
    """Return a fit's type. Norms, endpoint and scale are in units of exp(log_unit).

    They could underflow otherwise. `weibull_fit` gives the distribution's formula.
    """
    return np.dtype(
        [
            ("log_unit", "f8"),
            ("origin_norm", "f4"),
            ("norms", "f4", (batches, samples)),
            ("endpoint", "f8"),
            ("shape", "f4"),
            ("scale", "f8"),
            ("radius", "f4"),  # of the ball, in the sampled space's units
            ("status", "u1"),
        ]
    )
