"""Classification, where each input has one class, and a bug is any other class."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import entr, expit, logit, logsumexp, softmax

from certpri_core.errors import InputError
from certpri_core.options.scoring_options import ScoringOptions
from certpri_core.tasks.class_task import LARGEST_FLOAT32, TOP_CLASSES, ClassTask
from certpri_core.tasks.label_formats import UNKNOWN, class_indices, whole_number
from certpri_core.tasks.task import Contrast, Outputs, Value
from certpri_core.utils.phrases import shape_text

if TYPE_CHECKING:
    from torch import Tensor

LOWEST_LOGIT = -1e30  # stands in for −∞, with which some models mask a class
AT_THRESHOLD = 1 - 1e-6  # so that rounding cannot put a score that equals it below it


class Classification(ClassTask):
    name = "classification"
    output_kinds = ("logits", "probabilities", "log-probabilities", "sigmoid", "logit")
    one_class, graded = True, False
    picker, error_name = "class", "Bugs"

    def from_threshold(self, outputs: Outputs) -> Outputs:
        if self.threshold is None:
            return outputs
        moved = outputs + 0  # a copy
        moved[:, self.positive] -= float(logit(self.threshold * AT_THRESHOLD))
        return moved

    def decide(self, outputs: "Tensor") -> "Tensor":
        return outputs.argmax(dim=1)

    def level(self, outputs: "Tensor", decision: "Tensor") -> "Tensor":
        """Return s = z_c − logsumexp(the other logits), whose gradient survives p = 1."""
        own = outputs.gather(1, decision[:, None])[:, 0]
        return own - _other_logits(outputs, decision).logsumexp(1)

    def pulls(self, outputs: "Tensor", decision: "Tensor") -> list["Tensor"]:
        shares = _other_logits(outputs, decision).softmax(dim=1)
        return [shares.neg_().scatter_(1, decision[:, None], 1)]

    def contrast(self, outputs: np.ndarray) -> Contrast:
        first, second = np.argsort(-outputs, kind="stable")[:2].tolist()
        weights = np.zeros(len(outputs))
        weights[[first, second]] = 1, -1
        return Contrast(weights, self.class_name(first), self.class_name(second))

    def record_fields(self) -> tuple[tuple[Any, ...], int]:
        return ("i4",), min(self.n_outputs, TOP_CLASSES)

    def _decided(self, outputs: np.ndarray) -> np.ndarray:
        return outputs.argmax(axis=1)

    def usable(self, outputs: np.ndarray) -> np.ndarray:
        return np.isfinite(outputs.max(axis=1))

    def describe(
        self, scores: np.ndarray, outputs: np.ndarray, options: ScoringOptions
    ) -> np.ndarray:
        logits = np.maximum(outputs, LOWEST_LOGIT)
        ranked = np.argsort(-logits, axis=1, kind="stable")
        logits = np.take_along_axis(logits, ranked, axis=1)
        odds = logits[:, 0] - logsumexp(logits[:, 1:], axis=1)
        probabilities = softmax(logits, axis=1)
        top, rest, others = expit(odds), expit(-odds), probabilities[:, 1:]
        scores["predicted"], scores["confidence"] = ranked[:, 0], top
        scores["top_classes"] = ranked[:, :TOP_CLASSES]
        scores["top_probabilities"] = probabilities[:, :TOP_CLASSES]
        scores["top_logit"] = np.minimum(logits[:, 0], LARGEST_FLOAT32)
        # Written in 1 − p, so that confident inputs do not all tie at 0.
        scores["gini"] = rest * (1 + top) - (others**2).sum(axis=1)
        scores["entropy"] = top * np.logaddexp(0, -odds) + entr(others).sum(axis=1)
        return self._set_gaps(scores, odds)

    def predictions(self, records: np.ndarray) -> np.ndarray:
        return super().predictions(records).astype(np.int64)

    def margins(self, records: np.ndarray) -> np.ndarray:
        # `confidence` is p₁ in float64, which still tells inputs apart where float32 reads 1.
        return records["confidence"] - records["top_probabilities"][:, 1]

    def class_probabilities(self, records: np.ndarray, index: int) -> np.ndarray | None:
        has_output = records["has_output"]
        if self.n_outputs != 2 or np.isnan(records["confidence"][has_output]).any():
            return None
        odds = records["log_odds"].astype(float) * np.where(records["predicted"] == index, 1, -1)
        if self.threshold is not None:
            odds += logit(self.threshold * AT_THRESHOLD) * (1 if index == self.positive else -1)
        return np.where(has_output, expit(odds) / AT_THRESHOLD, 0)

    def parse(self, value: Any) -> Value:
        return self._parse_class(value)

    def plain(self, row: Any) -> Value:
        return int(row)

    def array(self, labels: list[Any]) -> np.ndarray:
        return np.array(labels, np.int64)

    def spell(self, value: Any) -> str:
        return "nothing" if value is None else self.class_name(value)

    def from_texts(self, texts: list[str]) -> np.ndarray:
        return class_indices(texts, self.n_outputs, self.class_names)

    def from_array(self, saved: np.ndarray, origin: str) -> np.ndarray:
        """Read class indices or one-hot rows."""
        rows, count = saved.reshape(len(saved), -1), self.n_outputs
        if rows.shape[1] > 1:
            sums = rows.sum(axis=1, dtype=np.float64)
            if rows.shape[1] != count or not (np.isclose(sums, 1, atol=0.01) | (sums == 0)).all():
                raise InputError(
                    f"{origin} has the shape {shape_text(saved.shape)}, and is not one-hot over "
                    f"the model's {count} classes. Give one class an input, or set --task "
                    "regression or multilabel."
                )
            return np.where(sums == 0, UNKNOWN, rows.argmax(axis=1))
        distinct, codes = np.unique(rows[:, 0].astype(np.float64), return_inverse=True)
        # scikit-learn's classes are the rising values of y. Beside any other list, y holds indices.
        numbers = [n for name in self.class_names or () if (n := whole_number(name)) is not None]
        names = self.class_names if len(numbers) == count and numbers == sorted(numbers) else None
        return class_indices([f"{value:.15g}" for value in distinct], count, names)[codes]

    def judge_all(self, predicted: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        wrong = (predicted != labels).astype(float)
        return wrong, wrong

    @property
    def unnamed_error(self) -> float:
        return 1.0

    def comparable(self, answers: list[Value | None]) -> list[Any]:
        return [UNKNOWN if answer is None else answer for answer in answers]  # one more class


def _other_logits(logits: "Tensor", classes: "Tensor") -> "Tensor":
    return logits.clamp(min=LOWEST_LOGIT).scatter_(1, classes[:, None], -np.inf)
