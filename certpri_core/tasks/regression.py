"""Regression of one or more values, where a bug is a mean absolute error beyond the tolerance."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import log_expit

from certpri_core.errors import InputError
from certpri_core.io.tables.formula_guard import unescape_formula
from certpri_core.io.tables.number_formats import is_missing, parse_number
from certpri_core.options.scoring_options import ScoringOptions
from certpri_core.tasks.label_formats import BadLabel
from certpri_core.tasks.task import Centre, Contrast, Goal, Task, Value
from certpri_core.tasks.typed_numbers import LARGEST, exact_number, short_number
from certpri_core.utils.phrases import counted

if TYPE_CHECKING:
    from torch import Tensor

ROUNDING = 5e-5  # one model differs from itself by such a gap on another device or batch size


class Regression(Task):
    name = "regression"
    output_kinds = ("values",)
    has_classes = False
    picker, error_name, level_name = "numbers", "Squared error", "Movement of the output"

    def decide(self, outputs: "Tensor") -> "Tensor":
        return outputs

    def followed(self, outputs: "Tensor", decision: "Tensor") -> "Tensor":
        return outputs

    def pulls(self, outputs: "Tensor", decision: "Tensor") -> list["Tensor"]:
        return [axis.expand_as(outputs) for axis in outputs.new_ones(outputs.shape[1]).diag()]

    def level(self, outputs: "Tensor", decision: "Tensor") -> "Tensor":
        return (outputs - decision).abs().mean(dim=1)

    def contrast(self, outputs: np.ndarray) -> Contrast:
        what, count = "value" if len(outputs) == 1 else "mean of the outputs", len(outputs)
        return Contrast(np.full(count, 1 / count), f"a higher {what}", f"a lower {what}")

    def record_fields(self) -> tuple[tuple[Any, ...], int]:
        return ("f8", (self.n_outputs,)), 0

    def describe(
        self, scores: np.ndarray, outputs: np.ndarray, options: ScoringOptions
    ) -> np.ndarray:
        """Fill in the records. The open centre's gap is the tolerance.

        The printed centre is clip(f + |f|·ln(1 + tanh f)), and h is its mean distance from f.
        """
        low, high = options.output_range
        shift = np.abs(outputs) * (np.log(2) + log_expit(2 * outputs))  # 1 + tanh f = 2·expit(2f)
        gaps = np.abs(np.clip(shift, low - outputs, high - outputs)).mean(axis=1)
        with np.errstate(divide="ignore"):
            scores["log_gap_printed"] = np.log(gaps)
        scores["predicted"], scores["log_gap_open"] = outputs, np.log(options.bug_tolerance)
        for name in ("confidence", "log_odds", "top_logit", "gini", "entropy"):
            scores[name] = np.nan
        return np.zeros(len(outputs))

    def log_slope_factor(self, followed: np.ndarray) -> np.ndarray:
        return np.zeros(followed.shape)

    def goal(self, record: np.void, start: float, center: str) -> Goal:
        log_gap = float(record[f"log_gap_{center}"])
        return Goal(float(np.exp(log_gap)), log_gap)

    def centre(self, record: np.void, center: str) -> Centre:
        gap = f"{np.exp(record[f'log_gap_{center}']):.3g}"
        why = "which is where a bug begins" if center == "open" else "by the paper's formula"
        sentence = f"The output that γ_L measures towards: one that is off by {gap}, {why}."
        return Centre(sentence, True, f"It aims for the centre, an output that has moved by {gap}.")

    def parse(self, value: Any) -> Value:
        try:
            numbers = np.asarray(value, dtype=np.float64).ravel()
        except (TypeError, ValueError, OverflowError):
            numbers = np.empty(0)
        if len(numbers) != self.n_outputs or not (np.abs(numbers) < LARGEST).all():
            wanted = f"{self.n_outputs} finite numbers"
            wanted = "one finite number" if self.n_outputs == 1 else wanted
            raise InputError(f"{value!r} is not a label for this run. Give {wanted}.")
        return self.plain(numbers)

    def plain(self, row: Any) -> Value:
        numbers = np.ravel(row).tolist()
        return numbers if len(numbers) > 1 else numbers[0]

    def array(self, labels: list[Any]) -> np.ndarray:
        return np.array(labels, np.float64).reshape(len(labels), self.n_outputs)

    def spell(self, value: Any) -> str:
        return "nothing" if value is None else ", ".join(map(exact_number, np.ravel(value)))

    def spell_answer(self, predicted: Value | None, outside: str | None) -> str:
        if predicted is None:
            return super().spell_answer(predicted, outside)
        return ", ".join(map(short_number, np.ravel(predicted)))

    def from_texts(self, texts: list[str]) -> np.ndarray:
        """A row is NaN throughout if any of its values is missing."""
        values = np.full((len(texts), self.n_outputs), np.nan)
        for at, text in enumerate(texts):
            if is_missing(text):
                continue
            parts = [part.strip() for part in unescape_formula(text).split("|")]
            if len(parts) != self.n_outputs:
                advice = "Give one an output, as 1.5|2.5 or in a column each (--truth-column a,b)"
                raise BadLabel(at, text, f"{self._miscount(len(parts))}. {advice}")
            if not any(map(is_missing, parts)):
                row = [parse_number(part, "point") for part in parts]
                if not all(value is not None and math.isfinite(value) for value in row):
                    raise BadLabel(at, text, "is not a finite number. Correct it, or check --task")
                values[at] = row
        return values

    def from_array(self, saved: np.ndarray, origin: str) -> np.ndarray:
        values = saved.reshape(len(saved), -1).astype(np.float64)
        if values.shape[1] != self.n_outputs:
            raise InputError(
                f"{origin} {self._miscount(values.shape[1], ' an input')}. "
                "Give one value an output, or check --task."
            )
        if np.isinf(values).any():
            raise InputError(f"{origin} holds infinite values. Use NaN where the truth is unknown.")
        return self.blanked(values, ~self.is_known(values))

    def judge_all(self, predicted: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The error is the mean squared difference over the outputs."""
        difference = np.subtract(predicted, labels, dtype=np.float64)
        tolerance = self.options.bug_tolerance
        # The slack keeps 1.1 − 1.0 within a tolerance of 0.1. A NaN prediction is a bug.
        within = np.abs(difference).mean(axis=1) <= tolerance * (1 + 1e-9)
        errors = np.square(difference).mean(axis=1)
        return np.where(np.isfinite(errors), errors, tolerance**2), 1.0 - within

    def gaps(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """From two tolerances apart, no label passes both."""
        gaps = np.abs(first - second).mean(axis=1) / (2 * self.options.bug_tolerance)
        gaps = np.where(np.isnan(gaps), self.is_known(first) | self.is_known(second), gaps)
        return np.where(gaps > ROUNDING, np.minimum(gaps, 1), 0).astype(np.float32)

    @property
    def unnamed_error(self) -> float:
        return self.options.bug_tolerance**2

    @property
    def bug_rule(self) -> str:
        return f"A bug is an error beyond {exact_number(self.options.bug_tolerance)}"

    def _miscount(self, values: int, each: str = "") -> str:
        outputs = counted(self.n_outputs, "output")
        return f"has {counted(values, 'value')}{each}, but the model has {outputs}"
