"""The base of the tasks with classes, where γ_L follows the log-odds s of the prediction."""

from abc import abstractmethod
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import expit, log_expit, logit

from certpri_core.errors import InputError
from certpri_core.options.fields import to_python
from certpri_core.tasks.task import Centre, Goal, Task

if TYPE_CHECKING:
    from torch import Tensor

TOP_CLASSES = 10
LARGEST_FLOAT32 = float(np.finfo(np.float32).max)
STAND_IN_ODDS = 10


class ClassTask(Task):
    has_classes = True
    level_name, level_noun = "Probability of the prediction", "probability"
    level_note = ""

    def followed(self, outputs: "Tensor", decision: "Tensor") -> "Tensor":
        return self.level(outputs, decision)[:, None]

    def log_slope_factor(self, followed: np.ndarray) -> np.ndarray:
        """Return log p(1 − p), the factor between the gradients of the log-odds and of p."""
        return log_expit(followed) + log_expit(-followed)

    def shown_level(self, levels: np.ndarray) -> np.ndarray:
        return expit(levels)

    def goal(self, record: np.void, start: float, center: str) -> Goal:
        log_gap = float(record[f"log_gap_{center}"])
        if _is_reachable(record, start):
            return Goal(float(logit(expit(start) + np.exp(log_gap))), log_gap)
        level = start + np.log(STAND_IN_ODDS)
        # The gap between the two probabilities, without subtracting numbers that round to 1.
        walked = log_expit(level) + log_expit(-start) + np.log1p(-1 / STAND_IN_ODDS)
        note = (
            f"The centre lies at probability {expit(start) + np.exp(log_gap):.2f}, which no input "
            f"reaches. The path goes to {STAND_IN_ODDS} times the odds instead, and the bound is "
            "for that gap, so it is not γ_L."
        )
        return Goal(float(level), float(walked), note)

    def centre(self, record: np.void, center: str) -> Centre:
        odds, noun = float(record["log_odds"]), self.level_noun
        here, there = expit(odds), expit(odds) + np.exp(record[f"log_gap_{center}"])
        # As many digits as it takes to tell the two apart.
        digits = next((n for n in range(2, 12) if f"{here:.{n}g}" != f"{there:.{n}g}"), 2)
        start, end = (f"{p:.2f}" if there >= 1 else f"{p:#.{digits}g}" for p in (here, there))
        sentence = f"A surer answer that γ_L measures towards: {noun} {end}"
        if _is_reachable(record, odds):
            aim = f"It aims for the centre, from {noun} {start} to {end}."
            return Centre(f"{sentence}, where this input has {start}.{self.level_note}", True, aim)
        doubts = expit(-odds), expit(-odds - np.log(STAND_IN_ODDS))
        aim = (
            f"No input reaches the centre, so it aims for {STAND_IN_ODDS} times the odds instead. "
            f"That takes the doubt, 1 − {noun}, from {doubts[0]:.2g} to {doubts[1]:.2g}."
        )
        where = "above 1" if center == "open" else "certainty"
        return Centre(
            f"{sentence}. That is {where}, so no input can reach it.{self.level_note}", False, aim
        )

    @abstractmethod
    def margins(self, records: np.ndarray) -> np.ndarray:
        """Return how far, in probability, each prediction is from changing."""

    def _set_gaps(self, scores: np.ndarray, odds: np.ndarray) -> np.ndarray:
        """Set log h: p·ln(1 + p) for the open centre, and at most 1 − p for the printed one."""
        log_p = log_expit(odds)
        scores["log_odds"] = np.minimum(odds, LARGEST_FLOAT32)
        scores["log_gap_open"] = open_gap = log_p + np.log(np.log1p(np.exp(log_p)))
        scores["log_gap_printed"] = np.minimum(open_gap, log_expit(-odds))
        return self.log_slope_factor(odds)

    def _parse_class(self, value: Any) -> int:
        if isinstance(value, str):
            if self.class_names and value in self.class_names:
                return self.class_names.index(value)
            value = int(value) if value.isdecimal() else value
        value = to_python(value)
        is_number = isinstance(value, Real) and not isinstance(value, bool)
        if is_number and value in range(self.n_outputs):
            return int(value)
        raise InputError(
            f"{value!r} is not a class. Use its name, or an index from 0 to {self.n_outputs - 1}."
        )


def _is_reachable(record: np.void, log_odds: float) -> bool:
    """Whether the centre lies below probability 1."""
    return bool(record["log_gap_open"] < log_expit(-log_odds))


def sums_to_one(rows: np.ndarray, *, fewest_decimals: int = 2) -> bool:
    """Whether each row adds up to 1, allowing for rounding to `fewest_decimals` or more."""
    error = np.abs(rows.sum(axis=1) - 1).max(initial=0) - 5e-3
    for decimals in range(fewest_decimals, 5) if 0 < error <= 0.3 else ():
        if np.allclose(rows, rows.round(decimals), rtol=0, atol=1e-7):
            return bool(error <= rows.shape[1] * 10.0**-decimals / 2)
    return bool(error <= 0)
