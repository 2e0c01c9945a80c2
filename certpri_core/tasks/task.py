"""The interface of a task: how outputs become predictions, and how labels are read and judged."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from certpri_core.errors import InputError
from certpri_core.options.scoring_options import ScoringOptions
from certpri_core.tasks.label_formats import class_finder, whole_number
from certpri_core.utils.phrases import listing

if TYPE_CHECKING:
    from torch import Tensor

Value = int | float | list[int] | list[float]
"""A label or a prediction: a class index, several of them, or a value for each output."""

Outputs = TypeVar("Outputs", np.ndarray, "Tensor")


class Goal(NamedTuple):
    """Where a walk to the centre ends."""

    level: float
    log_gap: float
    note: str = ""


class Centre(NamedTuple):
    """An input's centre in words: a `sentence` on where it lies, and what a path `aim`s for."""

    sentence: str
    reachable: bool
    aim: str


class Contrast(NamedTuple):
    """What an explanation accounts for, which is the outputs times `weights`."""

    weights: np.ndarray
    toward: str
    away: str


@dataclass(frozen=True)
class Task(ABC):
    """A kind of prediction. An *array* of labels has a row an input, with −1 or NaN for none."""

    n_outputs: int = 0
    class_names: list[str] | None = None
    options: ScoringOptions = field(default_factory=ScoringOptions)
    positive: int | None = None  # the class whose precision and recall are asked for
    threshold: float | None = None  # with two classes, the probability that predicts that one

    name: ClassVar[str]
    output_kinds: ClassVar[tuple[str, ...]]  # what the model may return
    has_classes: ClassVar[bool]  # and so probabilities, and the rankers that read them
    one_class: ClassVar[bool] = False  # a prediction is exactly one class
    graded: ClassVar[bool] = True  # errors have sizes, and are not just 0 or 1
    picker: ClassVar[str]  # how a person enters a label
    error_name: ClassVar[str]  # what RAUC adds up
    level_name: ClassVar[str]  # what a walk to the centre raises

    # Outputs, as points × outputs. A `decision` is made at x₀, and holds as the point moves.

    def from_threshold(self, outputs: Outputs) -> Outputs:
        """Move a model's outputs so that the highest wins where the `threshold` says so."""
        return outputs

    @abstractmethod
    def decide(self, outputs: "Tensor") -> "Tensor":
        """Return each point's prediction."""

    @abstractmethod
    def followed(self, outputs: "Tensor", decision: "Tensor") -> "Tensor":
        """Return, as points × quantities, the values whose slope gives the Lipschitz constant L."""

    @abstractmethod
    def pulls(self, outputs: "Tensor", decision: "Tensor") -> list["Tensor"]:
        """Return the gradient of each followed quantity with respect to the outputs.

        It is written out, since autograd's bookkeeping would rival a small model's own work.
        """

    @abstractmethod
    def level(self, outputs: "Tensor", decision: "Tensor") -> "Tensor":
        """Return a number for each point that rises towards the centre."""

    @abstractmethod
    def contrast(self, outputs: np.ndarray) -> Contrast:
        """Return what to explain, given one input's outputs."""

    # Scores and the centre

    @abstractmethod
    def record_fields(self) -> tuple[tuple[Any, ...], int]:
        """Return the dtype and shape of a record's `predicted`, and how many classes it lists."""

    def extra_fields(self) -> list[tuple[Any, ...]]:
        return []

    def decided(self, outputs: np.ndarray) -> np.ndarray:
        """Return the predictions as an array of labels."""
        return self.blanked(self._decided(outputs), ~self.usable(outputs))

    def _decided(self, outputs: np.ndarray) -> np.ndarray:
        return outputs

    def usable(self, outputs: np.ndarray) -> np.ndarray:
        """Return which rows hold a prediction."""
        return np.isfinite(outputs).all(axis=1)

    @abstractmethod
    def describe(
        self, scores: np.ndarray, outputs: np.ndarray, options: ScoringOptions
    ) -> np.ndarray:
        """Fill in the records' predictions and gaps, and return their `log_slope_factor`."""

    @abstractmethod
    def log_slope_factor(self, followed: np.ndarray) -> np.ndarray:
        """Return the term that turns the followed quantity's log slope into log L."""

    @abstractmethod
    def goal(self, record: np.void, start: float, center: str) -> Goal: ...

    @abstractmethod
    def centre(self, record: np.void, center: str) -> Centre: ...

    def shown_level(self, levels: np.ndarray) -> np.ndarray:
        return levels

    # Predictions, from score records

    def prediction(self, record: np.void) -> Value | None:
        """Return the prediction, or None for NaN or infinity, where any label shows a bug."""
        return self.plain(record["predicted"]) if record["has_output"] else None

    def predictions(self, records: np.ndarray) -> np.ndarray:
        return self.blanked(records["predicted"], ~records["has_output"])

    def confidence(self, record: np.void) -> float | None:
        """Return the prediction's probability, or None for a value or a bare answer."""
        sure = float(record["confidence"])
        return sure if record["has_output"] and self.has_classes and not np.isnan(sure) else None

    def likeliest(self, record: np.void) -> list[tuple[int, float]]:
        """Return the likeliest classes with their probabilities, highest first."""
        classes, chances = record["top_classes"].tolist(), record["top_probabilities"].tolist()
        return list(zip(classes, chances, strict=True))

    def leading_classes(self, records: np.ndarray) -> np.ndarray:
        """Return each input's likeliest class. Without classes, all count as class 0."""
        return records["top_classes"][:, 0] if self.has_classes else np.zeros(len(records), int)

    def predicts(self, records: np.ndarray, index: int) -> np.ndarray:
        """Return which inputs are predicted to have this class."""
        return records["has_output"] & (self.leading_classes(records) == index)

    def class_probabilities(self, records: np.ndarray, index: int) -> np.ndarray | None:
        """Return the model's probability of a class, where a threshold on it could decide."""
        return None

    # Labels

    @abstractmethod
    def parse(self, value: Any) -> Value:
        """Validate a label as someone gave it, and return it in its plain form."""

    @abstractmethod
    def plain(self, row: Any) -> Value:
        """Convert one row of an array into a label."""

    @abstractmethod
    def array(self, labels: list[Any]) -> np.ndarray:
        """Convert labels into an array, as the reverse of `plain`."""

    @abstractmethod
    def spell(self, value: Any) -> str:
        """Write a label, a prediction or None for people to read."""

    @abstractmethod
    def from_texts(self, texts: list[str]) -> np.ndarray:
        """Convert labels as files hold them into an array, or raise `BadLabel`."""

    @abstractmethod
    def from_array(self, saved: np.ndarray, origin: str) -> np.ndarray:
        """Convert labels as scripts save them, or raise `BadLabel` or `InputError`."""

    def spell_answer(self, predicted: Value | None, outside: str | None) -> str:
        """Write a prediction, or else the logged answer that is `outside` the classes."""
        return self.spell(predicted) if outside is None else f"“{outside}” (no class)"

    def members(self, value: Any) -> list[int]:
        """Return the classes in a label or a prediction."""
        return [value] if self.one_class else []

    def holds(self, labels: np.ndarray, index: int) -> np.ndarray:
        """Return which rows of an array of labels or predictions have this class."""
        return labels == index

    def class_name(self, index: int) -> str:
        return self.class_names[index] if self.class_names else str(index)

    def find_class(self, given: str | int, what: str) -> int:
        """Return the index of a class that a lead names, or numbers, as `what`."""
        index = class_finder(self.class_names)(given) if isinstance(given, str) else None
        index = whole_number(str(given)) if index is None else index
        if not self.has_classes or index not in range(self.n_outputs):
            names = f"one of {listing(self.class_names)}, or " if self.class_names else ""
            advice = f"Use {names}an index from 0 to {self.n_outputs - 1}."
            advice += "" if self.class_names else " To use a name, list the classes (--classes)."
            advice = advice if self.has_classes else "A regression has none."
            raise InputError(f"{what} is {given!r}, which is no class. {advice}")
        return int(index or 0)

    def name_cell(self, value: Any) -> str | None:
        """Return the text that exports write beside a label, where classes have names."""
        return None if value is None else self.spell(value)

    def is_known(self, labels: np.ndarray) -> np.ndarray:
        known = ~np.isnan(labels) if labels.dtype.kind == "f" else labels >= 0
        return np.asarray(known.all(axis=tuple(range(1, labels.ndim))))

    def known(self, row: np.ndarray) -> Value | None:
        return self.plain(row) if self.is_known(np.asarray(row)[None])[0] else None

    def blanked(self, labels: np.ndarray, rows: Any) -> np.ndarray:
        """Return a copy that has no label in these rows."""
        labels = labels.astype(np.float64 if labels.dtype.kind == "f" else labels.dtype)
        labels[rows] = np.nan if labels.dtype.kind == "f" else -1
        return labels

    # Errors, bugs and agreement

    @abstractmethod
    def judge_all(self, predicted: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Compare two arrays, and return the errors that RAUC adds up and a 1 for each bug."""

    def judge(self, predicted: Value | None, label: Value) -> tuple[float, bool]:
        truth = self.array([label])
        answer = self.blanked(truth, 0) if predicted is None else self.array([predicted])
        errors, bugs = self.judge_all(answer, truth)
        return float(errors[0]), bool(bugs[0])

    def differ(self, first: Value | None, second: Value) -> bool:
        return self.judge(first, second)[1]

    def gaps(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Compare two arrays of predictions, from 0 where every label judges them alike to 1."""
        return (first != second).reshape(len(first), -1).any(axis=1).astype(np.float32)

    def comparable(self, answers: list[Value | None]) -> list[Any]:
        """Convert one input's answers (None for "unusable") for Krippendorff's alpha."""
        return list(self.array([answer for answer in answers if answer is not None]))

    @property
    def unnamed_error(self) -> float | None:
        """The least error of a bug whose label nobody knows, or None if a label is required."""
        return None

    @property
    def bug_rule(self) -> str:
        """A sentence that says what counts as a bug, or nothing where that is obvious."""
        return ""
