"""What a label is in a run, and when it shows a bug."""

from dataclasses import dataclass
from numbers import Real
from typing import Any, Protocol

import numpy as np

from certpri_core.errors import InputError
from certpri_core.options.fields import unwrapped
from certpri_core.options.settings import Settings
from certpri_core.store.stored_run import Facts

Value = int | float | list[float]
"""A class index, a regression value, or one value for each of several outputs."""


class _Described(Protocol):
    @property
    def settings(self) -> Settings: ...

    @property
    def facts(self) -> Facts: ...


@dataclass(frozen=True)
class Scheme:
    regression: bool
    n_outputs: int
    class_names: list[str] | None = None
    tolerance: float = 1.0

    @classmethod
    def of(cls, run: _Described) -> "Scheme":
        scoring = run.settings.scoring
        regression = scoring.task == "regression"
        return cls(regression, run.facts.n_outputs, run.facts.class_names, scoring.bug_tolerance)

    def parse(self, value: Any) -> Value:
        """Check a label as someone gave it."""
        return self._parse_numbers(value) if self.regression else self._parse_class(value)

    def plain(self, stored: Any) -> Value:
        """A prediction or a truth from an array, in the form of a label."""
        if not self.regression:
            return int(stored)
        numbers = np.ravel(stored).tolist()
        return numbers if len(numbers) > 1 else numbers[0]

    def known(self, truth: np.ndarray) -> Value | None:
        """One input's ground truth, or None where that is −1 or NaN."""
        unknown = np.isnan(truth).any() if self.regression else truth < 0
        return None if unknown else self.plain(truth)

    def prediction(self, record: np.void) -> Value | None:
        """None where the model gave NaN or infinity. Any label then shows a bug."""
        return self.plain(record["predicted"]) if record["has_output"] else None

    def confidence(self, record: np.void) -> float | None:
        return float(record["confidence"]) if record["has_output"] and not self.regression else None

    def predictions(self, records: np.ndarray) -> np.ndarray:
        """As `prediction`, with −1 or NaN for None."""
        if self.regression:
            return np.where(records["has_output"][:, None], records["predicted"], np.nan)
        return np.where(records["has_output"], records["predicted"], -1).astype(np.int64)

    def name(self, value: Value | None) -> str:
        if value is None:
            return "nothing"
        if self.regression:
            return ", ".join(f"{number:.6g}" for number in np.ravel(value))
        return self.class_names[int(np.ravel(value)[0])] if self.class_names else str(value)

    def differ(self, first: Value | None, second: Value) -> bool:
        return self.judge(first, second)[1]

    def judge(self, predicted: Value | None, label: Value) -> tuple[float, bool]:
        """The error that RAUC accumulates, and whether it is a bug."""
        if not self.regression:
            return float(predicted != label), predicted != label
        rows = (np.array(value, float).reshape(1, -1) for value in (predicted, label))
        errors, bugs = self.judge_all(*rows)
        return float(errors[0]), bool(bugs[0])

    def judge_all(self, predicted: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Errors and bug flags of many inputs.

        For regression the error is the mean squared difference over the outputs, and a bug is a
        mean absolute difference beyond the tolerance.
        """
        if not self.regression:
            wrong = (predicted != labels).astype(float)
            return wrong, wrong
        difference = np.subtract(predicted, labels, dtype=np.float64)
        # The slack keeps 1.1 − 1.0 within a tolerance of 0.1. A NaN prediction is a bug.
        within = np.abs(difference).mean(axis=1) <= self.tolerance * (1 + 1e-9)
        errors = np.square(difference).mean(axis=1)
        return np.where(np.isfinite(errors), errors, self.tolerance**2), 1.0 - within

    def _parse_class(self, value: Any) -> int:
        if isinstance(value, str):
            if value in (self.class_names or ()):
                return (self.class_names or []).index(value)
            value = int(value) if value.isdecimal() else value
        value = unwrapped(value)
        if (
            isinstance(value, Real)
            and not isinstance(value, bool)
            and value in range(self.n_outputs)
        ):
            return int(float(value))
        raise InputError(
            f"{value!r} is not a class. Use its name, or an index from 0 to {self.n_outputs - 1}."
        )

    def _parse_numbers(self, value: Any) -> Value:
        try:
            numbers = np.asarray(value, dtype=np.float64).ravel()
        except (TypeError, ValueError, OverflowError):
            numbers = np.empty(0)
        if len(numbers) != self.n_outputs or not (np.abs(numbers) < 1e100).all():
            wanted = (
                "one finite number" if self.n_outputs == 1 else f"{self.n_outputs} finite numbers"
            )
            raise InputError(f"{value!r} is not a label for this run. Give {wanted}.")
        return self.plain(numbers)
