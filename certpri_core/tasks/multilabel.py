"""Multi-label classification, where a bug is any other set, and its error counts wrong classes.

Class k is predicted where its logit z_k is at or above that of its threshold, τ_k. Its distance
from flipping is m_k = ±(z_k − τ_k), and E = Σ sigmoid(−m_k) classes are expected to flip. γ_L
follows s = −STEEPNESS · ln 2E, which is 0 where one class is at its threshold and the rest are far.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import entr, expit, log_expit, logit, logsumexp

from certpri_core.errors import InputError
from certpri_core.io.tables.number_formats import is_missing, parse_number
from certpri_core.options.scoring_options import ScoringOptions
from certpri_core.tasks.class_task import TOP_CLASSES, ClassTask
from certpri_core.tasks.label_formats import (
    UNKNOWN,
    BadLabel,
    class_finder,
    class_indices,
    split_label_set,
)
from certpri_core.tasks.task import Contrast, Value
from certpri_core.utils.phrases import shape_text

if TYPE_CHECKING:
    from torch import Tensor

LARGEST_LOGIT = 1e4  # stands in for an infinite logit
STEEPNESS = 8  # E spans a narrow range, so with less, the slope would drown it
EMPTY_SET = "none of the classes"


@dataclass(frozen=True)
class Multilabel(ClassTask):
    name = "multilabel"
    output_kinds = ("logits", "sigmoid")
    picker, error_name, level_name = "set", "Wrong classes", "Firmness of the set"
    level_noun = "firmness"
    level_note = " Firmness goes from 0 to 1, and is high when no class is near its threshold."

    def __post_init__(self) -> None:
        given = len(self.options.thresholds)
        if self.n_outputs and given not in (1, self.n_outputs):
            raise InputError(
                f"threshold has {given} values, and the model has {self.n_outputs} classes. "
                "Give one value, or one per class."
            )

    @cached_property
    def _cut_logits(self) -> np.ndarray:
        return logit(self.options.thresholds)

    def decide(self, outputs: "Tensor") -> "Tensor":
        return (outputs >= outputs.new_tensor(self._cut_logits)).long()

    def level(self, outputs: "Tensor", decision: "Tensor") -> "Tensor":
        return -STEEPNESS * (self._log_flips(outputs, decision).logsumexp(dim=1) + math.log(2))

    def pulls(self, outputs: "Tensor", decision: "Tensor") -> list["Tensor"]:
        flips = self._log_flips(outputs, decision)
        return [STEEPNESS * flips.softmax(dim=1) * -flips.expm1() * (2 * decision - 1)]

    def _log_flips(self, outputs: "Tensor", decision: "Tensor") -> "Tensor":
        beyond = outputs.clamp(-LARGEST_LOGIT, LARGEST_LOGIT) - outputs.new_tensor(self._cut_logits)
        return -(beyond * (2 * decision - 1)).logaddexp(beyond.new_zeros(()))

    def contrast(self, outputs: np.ndarray) -> Contrast:
        """Explain the class that is nearest to its threshold."""
        beyond = outputs - self._cut_logits
        at = int(np.abs(beyond).argmin())
        weights, name = np.zeros(len(outputs)), self.class_name(at)
        weights[at] = side = 1 if beyond[at] >= 0 else -1
        return Contrast(weights, *(name, f"not {name}")[::side])

    def record_fields(self) -> tuple[tuple[Any, ...], int]:
        return ("i1", (self.n_outputs,)), min(self.n_outputs, TOP_CLASSES)

    def extra_fields(self) -> list[tuple[Any, ...]]:
        return [("probabilities", "f4", (self.n_outputs,))]

    def _decided(self, outputs: np.ndarray) -> np.ndarray:
        # In float32, as the model's own comparison with the threshold is.
        return (outputs.astype("f4") >= self._cut_logits.astype("f4")).astype(np.int8)

    def usable(self, outputs: np.ndarray) -> np.ndarray:
        return np.asarray(~np.isnan(outputs).any(axis=1))

    def describe(
        self, scores: np.ndarray, outputs: np.ndarray, options: ScoringOptions
    ) -> np.ndarray:
        logits = outputs.clip(-LARGEST_LOGIT, LARGEST_LOGIT)
        scores["predicted"] = chosen = self._decided(logits)
        scores["probabilities"] = yes = expit(logits)
        no, ranked = expit(-logits), np.argsort(-logits, axis=1, kind="stable")[:, :TOP_CLASSES]
        scores["confidence"] = np.where(chosen, yes, no).prod(axis=1)
        scores["top_classes"], scores["top_logit"] = ranked, logits.max(axis=1)
        scores["top_probabilities"] = np.take_along_axis(yes, ranked, axis=1)
        scores["gini"] = 2 * (yes * no).sum(axis=1)
        scores["entropy"] = (entr(yes) + entr(no)).sum(axis=1)
        log_flips = logsumexp(log_expit(-np.abs(logits - self._cut_logits)), axis=1)
        return self._set_gaps(scores, -STEEPNESS * (log_flips + math.log(2)))

    def margins(self, records: np.ndarray) -> np.ndarray:
        return np.abs(records["probabilities"] - self.options.thresholds).min(axis=1)

    def predicts(self, records: np.ndarray, index: int) -> np.ndarray:
        return records["has_output"] & (records["predicted"][:, index] == 1)

    def class_probabilities(self, records: np.ndarray, index: int) -> np.ndarray | None:
        return np.where(records["has_output"], records["probabilities"][:, index], 0)

    def likeliest(self, record: np.void) -> list[tuple[int, float]]:
        """Add every predicted class, since a low threshold may choose an unlikely one."""
        shown = {*record["top_classes"].tolist(), *np.flatnonzero(record["predicted"]).tolist()}
        chances = record["probabilities"].tolist()
        return sorted(((index, chances[index]) for index in shown), key=lambda pair: -pair[1])

    def members(self, value: Any) -> list[int]:
        return value

    def holds(self, labels: np.ndarray, index: int) -> np.ndarray:
        return labels[:, index] == 1

    def parse(self, value: Any) -> Value:
        if isinstance(value, str):
            value = _parts(value, class_finder(self.class_names))
        elif not isinstance(value, Iterable) or getattr(value, "shape", None) == ():
            value = [value]
        classes = [self._parse_class(part) for part in value]
        if len(set(classes)) < len(classes):
            raise InputError(
                f"{value!r} names a class twice. List those that apply, not a 0 or 1 for each."
            )
        return sorted(classes)

    def plain(self, row: Any) -> Value:
        return np.flatnonzero(row).tolist()

    def array(self, labels: list[Any]) -> np.ndarray:
        rows = np.zeros((len(labels), self.n_outputs), np.int8)
        for row, classes in zip(rows, labels, strict=True):
            row[classes] = 1
        return rows

    def spell(self, value: Any) -> str:
        return "nothing" if value is None else ", ".join(map(self.class_name, value)) or EMPTY_SET

    def name_cell(self, value: Any) -> str | None:
        return None if value is None else "|".join(map(self.class_name, value))

    def from_texts(self, texts: list[str]) -> np.ndarray:
        """Read sets such as 3|10, or a 0 or 1 for each class. An empty text is the empty set."""
        find = class_finder(self.class_names)
        cells = {text: _parts(text, find) for text in dict.fromkeys(texts)}
        known = {text: parts for text, parts in cells.items() if not _is_unknown(text, find)}
        flags = {text: [parse_number(x, "point") for x in known[text]] for text in known if text}
        rows: dict[str, Any] = flags
        if not flags or any(len(r) != self.n_outputs or set(r) - {0, 1} for r in flags.values()):
            rows = self._sets(known, texts)
        values = np.empty((len(texts), self.n_outputs), np.int8)
        for row, text in zip(values, texts, strict=True):
            row[:] = rows.get(text, UNKNOWN)
        return values

    def _sets(self, cells: dict[str, list[str]], texts: list[str]) -> dict[str, Any]:
        owners = [text for text in cells for _ in cells[text]]
        parts = [part for text in cells for part in cells[text]]
        try:
            found = iter(class_indices(parts, self.n_outputs, self.class_names).tolist())
        except BadLabel as error:
            text = owners[error.position]
            raise BadLabel(texts.index(text), text, f"does not fit: {error}") from None
        rows = {}
        for text, own in cells.items():
            classes = [next(found) for _ in own]
            if UNKNOWN in classes or len(set(classes)) < len(classes):
                problem = (
                    f"is neither a set of classes nor a 0 or 1 for each of {self.n_outputs}. "
                    "Write the classes that apply, as 3|10"
                )
                raise BadLabel(texts.index(text), text, problem)
            rows[text] = self.array([classes])[0]
        return rows

    def from_array(self, saved: np.ndarray, origin: str) -> np.ndarray:
        rows = np.nan_to_num(saved.reshape(len(saved), -1).astype(np.float32), nan=UNKNOWN)
        if rows.shape[1] != self.n_outputs or not np.isin(rows, (UNKNOWN, 0, 1)).all():
            raise InputError(
                f"{origin} has the shape {shape_text(saved.shape)}, and is not a 0 or 1 for each "
                f"of the model's {self.n_outputs} classes. Save it so, or check --task."
            )
        unknown = rows == UNKNOWN
        if (unknown.any(axis=1) & ~unknown.all(axis=1)).any() and not (rows == 0).any():
            raise InputError(f"{origin} holds −1 and 1. Use 0 for a class that does not apply.")
        return self.blanked(rows.astype(np.int8), unknown.any(axis=1))

    def judge_all(self, predicted: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """With no prediction, each true class is missed, and it is a bug even if there is none."""
        errors = ((predicted == 1) != (labels == 1)).sum(axis=1).astype(float)
        errors = np.maximum(errors, ~self.is_known(predicted))
        return errors, (errors > 0).astype(float)

    @property
    def bug_rule(self) -> str:
        return "A bug is any false or missed class"


def _is_unknown(text: str, find: Callable[[str], int | None]) -> bool:
    marked = text == "-1" or (is_missing(text) and text.lower() not in ("", "none"))
    return marked and find(text) is None


def _parts(text: str, find: Callable[[str], int | None]) -> list[str]:
    is_empty = text.strip().lower() == "none" and find(text) is None
    return [] if is_empty else split_label_set(text, find)
