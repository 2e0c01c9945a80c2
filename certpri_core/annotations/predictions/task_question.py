"""Ask for the task where a log that is read as a classifier's could be a regression's."""

from collections.abc import Sequence

import numpy as np

from certpri_core.annotations.annotated_inputs import AnnotatedInputs
from certpri_core.annotations.predictions.logged_predictions import Predictions
from certpri_core.annotations.predictions.score_columns import FEWEST_ROWS, is_numbers, sample_of
from certpri_core.annotations.reader.headings import mentions
from certpri_core.annotations.reader.readings import Question, Roles, UnclearTable
from certpri_core.annotations.text_labels import TextLabels
from certpri_core.io.tables.columns import Column, parts_of
from certpri_core.io.tables.headers import column_key
from certpri_core.options.fields import flag_of
from certpri_core.options.settings import Settings

# Each answer has the setting that gives it.
REGRESSION = {"The values of a regression": {"task": "regression"}}
_LOGITS = {"A classifier's logits": {"outputs": "logits"}}
_PERCENT = {"Probabilities in percent": {"outputs": "probabilities"}}
_INDICES = {"The numbers of classes": {"label_numbers": "indices"}}
_FEW_CLASSES = 20
_ABSURD_LEAD = 20.0  # in logits: odds of 500 million to 1


def task_question(
    name: str,
    roles: Roles,
    found: Predictions,
    dataset: AnnotatedInputs | None,
    settings: Settings,
) -> UnclearTable | None:
    """Return what to ask, unless the settings, the headings or the values speak for classes."""
    scores, answers = roles.get("scores"), roles.get("answer") or roles.get("samples")
    if roles.get("confidence") or (scores and answers):
        return None
    columns = scores or answers or ()
    if not all(map(is_numbers, columns)):
        return None
    values = sample_of(columns)
    if scores:
        is_settled = settings.model.outputs != "auto" or settings.data.truth is not None
        if is_settled or 0 < _labels_in_truth(roles, dataset) <= found.outputs.shape[1]:
            return None
        others = _doubtful_scores(scores, values, found.kind)
    else:
        is_settled = settings.data.label_numbers != "auto" or mentions(columns[0].name, "label")
        every = np.column_stack([np.asarray(part.numbers) for part in parts_of(columns)])
        others = {} if is_settled or could_be_indices(every) else _INDICES
    if not others:
        return None
    finite = values[np.isfinite(values)]
    shown = ", ".join(f"{value:g}" for value in finite[:3])
    text = f"{name} holds numbers such as {shown}. What are they?"
    return asking(Question(text, answers=REGRESSION | others))


def asking(question: Question) -> UnclearTable:
    """Return the error that lists a question's answers with their flags."""
    lines = [
        f"  {words}: set {flag_of(name)} {value}"
        for words, settings in question.answers.items()
        for name, value in settings.items()
    ]
    return UnclearTable.asking(question, lines)


def could_be_indices(values: np.ndarray) -> bool:
    """Whether numbers are whole, start near 0, and leave few of the classes up to theirs unused."""
    seen = np.unique(values[np.isfinite(values)])
    if not len(seen) or seen[0] < -1 or (seen != seen.round()).any():
        return not len(seen)
    count = seen[-1] + 1
    return bool(count <= _FEW_CLASSES or (len(seen) >= count / 2 and seen[0] < count / 10))


def _doubtful_scores(
    columns: Sequence[Column], values: np.ndarray, kind: str
) -> dict[str, dict[str, str]]:
    """Return what else these scores could be, or nothing if they are plainly a classifier's."""
    heading, values = columns[0].name, values[np.isfinite(values).all(axis=1)]
    if "logit" in column_key(heading) or not len(values):
        return {}
    low, high = values.min(), values.max()
    if values.shape[1] > 1:
        # Logits share a scale. A price beside a weight is always the higher, or far higher.
        best = np.sort(values, axis=1)[:, -2:]
        is_far = high > 0 and np.median(np.diff(best, axis=1)) > _ABSURD_LEAD
        is_fixed = low >= 0 and len(values) >= FEWEST_ROWS and np.ptp(values.argmax(axis=1)) == 0
        return _LOGITS if kind == "logits" and (is_far or is_fixed) else {}
    is_called = mentions(heading, "scores", "confidence")
    if kind == "logits":
        if is_called and low < 0:
            return {}
    elif is_called or high <= 1 + 1e-4:
        return {}
    return _LOGITS | (_PERCENT if low >= 0 and high <= 100 else {})


def _labels_in_truth(roles: Roles, dataset: AnnotatedInputs | None) -> int:
    """Return how many different labels the log or the data holds."""
    if truth := roles.get("label"):
        return len(truth[0].parts[0].coded[0])
    stored = None if dataset is None else dataset.stored_truth()
    if stored is None:
        return 0
    return len(stored.texts if isinstance(stored, TextLabels) else np.unique(stored))
