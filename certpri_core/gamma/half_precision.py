"""The test of whether the sampled gradients may be taken in half precision."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from certpri_core.gamma.screen_and_refine import refine
from certpri_core.models.input_reader import Inputs
from certpri_core.models.subject import Subject
from certpri_core.options.scoring_options import ScoringOptions

TRIAL_INPUTS = 4
TRIAL_POINTS = 4
# Differences of the logarithms, so about 4% and 15%. Another seed moves γ_L more than that does.
USUAL_ERROR, WORST_ERROR = 0.04, 0.15


def choose_precision(subject: Subject, inputs: Inputs, options: ScoringOptions) -> str:
    """Return the device's half type if the model can gain and its slopes agree, or else float32."""
    if subject.half is not None:
        with suppress(Exception):  # a speed-up is never worth a failure
            errors = half_errors(subject, inputs, options, subject.half)
            if np.median(errors) <= USUAL_ERROR and errors.max() <= WORST_ERROR:
                return subject.half
    return "float32"


def half_errors(subject: Subject, inputs: Inputs, options: ScoringOptions, half: str) -> np.ndarray:
    """Return how far each of a few sampled log slopes is from its value in float32."""

    def log_slopes(precision: str) -> np.ndarray:
        few = replace(options, batches=1, samples=TRIAL_POINTS, precision=precision)
        fits = refine(subject, inputs[:TRIAL_INPUTS], few)[1]
        return np.log(np.maximum(fits["norms"][:, 0], 1e-30)) + fits["log_unit"][:, None]

    return np.abs(log_slopes(half) - log_slopes("float32"))
