"""The settings of γ_L."""

import math
from dataclasses import dataclass
from typing import Any

from certpri_core.errors import InputError
from certpri_core.options.fields import (
    CLASSES,
    MODEL,
    Unset,
    check_values,
    comma_separated,
    setting,
    to_python,
)

MOST_POINTS = 100_000
_EVEN_ODDS = Unset("0.5")
_REGRESSION: dict[str, Any] = {"tasks": ("regression",)}


@dataclass(frozen=True)
class ScoringOptions:
    task: str = setting(
        "classification",
        "What the model predicts: one class, numbers, or any set of classes.",
        choices=("classification", "regression", "multilabel"),
    )
    threshold: str = setting(
        _EVEN_ODDS,
        "With two classes, the probability from which the positive one is predicted; if not set, "
        "the highest wins. Multi-label: that from which a class counts, 0.5 if not set, or one per "
        "class (a,b,c).",
        **CLASSES,
    )
    center: str = setting(
        "open",
        "The centre that inputs move to. 'printed' is the paper's formula, which ranks poorly.",
        choices=("open", "printed"),
        **MODEL,
    )
    norm: str = setting("2", "The norm of the sampled ball.", choices=("1", "2", "inf"), **MODEL)
    radius: float = setting(
        0.04, "The ball's radius, as a share of each input's largest absolute value.", **MODEL
    )
    batches: int = setting(6, "Batches of sampled points for each input (N_b).", **MODEL)
    samples: int = setting(10, "Sampled points in each batch (N_rsb).", **MODEL)
    seed: int = setting(0, "Seeds the sampled points and every other random choice.")
    tolerance: float | None = setting(
        None, "Regression: an error beyond this is a bug. 1 if not set.", **_REGRESSION
    )
    output_min: float | None = setting(
        None, "Regression, printed centre: the lowest output.", **MODEL, **_REGRESSION
    )
    output_max: float | None = setting(
        None, "Regression, printed centre: the highest output.", **MODEL, **_REGRESSION
    )
    batch_size: int | None = setting(
        None, "Points in one pass. Chosen automatically if not set.", **MODEL
    )
    precision: str = setting(
        "auto",
        "The precision of the sampled gradients. 'auto' takes half precision where the device has "
        "it and the results agree. Predictions are never affected.",
        choices=("auto", "float32", "float16", "bfloat16"),
        **MODEL,
    )
    positive: str | None = setting(
        None, "The class whose precision and recall matter, by its name or index.", **CLASSES
    )

    def __post_init__(self) -> None:
        # Scripts pass the norm as a number.
        if isinstance(to_python(self.norm), int | float):
            object.__setattr__(self, "norm", f"{self.norm:g}")
        if not isinstance(self.threshold, str | None):
            object.__setattr__(self, "threshold", comma_separated(self.threshold))
        # Only between two classes does a 0.5 that was given decide a tie in another way.
        is_same = self.threshold == _EVEN_ODDS and self.task != "classification"
        if self.threshold is None or is_same:
            object.__setattr__(self, "threshold", _EVEN_ODDS)
        if isinstance(to_python(self.positive), int):
            object.__setattr__(self, "positive", str(int(self.positive or 0)))
        check_values(self)
        if not all(0 < each < 1 for each in self.thresholds):
            raise InputError(
                f"threshold is {self.threshold!r}. Use numbers between 0 and 1, with a point for "
                "decimals and commas between them."
            )
        if not (math.isfinite(self.radius) and self.radius > 0):
            raise InputError(f"radius is {self.radius}. Use a number above 0, such as 0.04.")
        for name in ("batches", "samples", "batch_size"):
            count = getattr(self, name)
            if count is not None and count < 1:
                raise InputError(f"{name} is {count!r}. Use a whole number of 1 or more.")
        if self.batches * self.samples > MOST_POINTS:
            raise InputError(f"batches × samples is above {MOST_POINTS:,}. Use fewer points.")
        if self.seed < 0:
            raise InputError(f"seed is {self.seed!r}. Use a whole number of 0 or more.")
        if not (math.isfinite(self.bug_tolerance) and self.bug_tolerance > 0):
            raise InputError(f"tolerance is {self.tolerance}. Use a number above 0.")
        low, high = self.output_range
        if not low < high:
            raise InputError(f"output_min is {low} and output_max is {high}. Put the lower first.")

    @property
    def has_threshold(self) -> bool:
        return not isinstance(self.threshold, Unset)

    @property
    def thresholds(self) -> list[float]:
        try:
            return [float(part) for part in self.threshold.split(",")]
        except ValueError:
            return [math.nan]

    @property
    def output_range(self) -> tuple[float, float]:
        return (
            -math.inf if self.output_min is None else self.output_min,
            math.inf if self.output_max is None else self.output_max,
        )

    @property
    def bug_tolerance(self) -> float:
        return 1.0 if self.tolerance is None else self.tolerance
