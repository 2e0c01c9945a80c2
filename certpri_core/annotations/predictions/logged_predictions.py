"""Hold what a file of predictions contains, and interpret it for a task and a dataset."""

from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import logit

from certpri_core.annotations.annotated_inputs import AnnotatedInputs
from certpri_core.errors import InputError, warning
from certpri_core.tasks import Task
from certpri_core.tasks.class_task import sums_to_one
from certpri_core.tasks.label_formats import BadLabel, class_finder
from certpri_core.utils.phrases import counted, listing, quoted

_LEAST_PROBABILITY = 1e-30  # stands in for a probability that was rounded to 0


@dataclass
class LoggedPredictions:
    name: str
    values: np.ndarray | None = None  # rows × outputs; None for bare answers
    answers: list[str] | None = None
    ids: list[str] | None = None
    class_names: list[str] | None = None  # of the columns of `values`
    truth: np.ndarray | list[str] | None = None
    stated_kind: str | None = None  # "logits", where the file calls them so
    notes: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.answers or () if self.values is None else self.values)

    def rows_for(self, dataset: AnnotatedInputs, partial: bool = False) -> np.ndarray:
        """Return each input's row. With `partial`, inputs that the file leaves out get −1."""
        rows = np.full(len(dataset), -1)
        if self.ids is None:
            if not dataset.is_ordered:
                first = listing(dataset.ids(np.arange(len(rows))[:3]))
                doubt = (
                    f"{self.name} has no ids, so its rows are taken to follow the files of "
                    f"{dataset.name} in the order {first}, … Add a column 'id' to be sure."
                )
                self.notes.append(warning(doubt))
            if len(self) > len(rows) or (len(self) < len(rows) and not partial):
                raise InputError(
                    f"{self.name} has {counted(len(self), 'row')} for {counted(len(rows), 'input')}"
                    ", and no ids. Give a row for each input in the data's order, or a column 'id'."
                )
            rows[: len(self)] = np.arange(len(self))
            return rows
        example = quoted(dataset.ids(np.arange(1))[0])
        found = dataset.id_matcher().match(self.ids)
        for row, index in enumerate(found):
            if index is not None and rows[index] >= 0:
                raise InputError(f"{self.name} has two rows for {quoted(self.ids[row])}. Keep one.")
            if index is not None:
                rows[index] = row
        if (rows >= 0).all():
            return rows  # a file for a larger set is fine
        if None in found:
            raise InputError(
                f"The id {quoted(self.ids[found.index(None)])} in {self.name} does not name "
                f"exactly one input of {dataset.name}. Its ids look like {example}."
            )
        if not partial:
            lacking = dataset.ids(np.flatnonzero(rows < 0)[:3])
            raise InputError(
                f"{self.name} has no row for {counted(int((rows < 0).sum()), 'input')}, such as "
                f"{listing(lacking)}. Add them, or take them out of the data."
            )
        return rows

    def kind(self, task: Task, stated: str = "auto") -> str:
        """Return which of the task's output kinds the values are."""
        if self.values is None:
            raise self._bare_answers_error()
        values = self.values[np.isfinite(self.values.max(axis=1))]
        if not len(values):
            raise InputError(f"{self.name} has no row of finite numbers. Log the outputs again.")
        if not task.has_classes:
            return "values"
        within = bool(values.min() >= 0 and values.max() <= 1 + 1e-4)
        alone = values.shape[1] == 1 or not task.one_class
        if stated in ("probabilities", "sigmoid") and not within:
            raise InputError(
                f"{self.name} holds values from {values.min():.3g} to {values.max():.3g}, which "
                f"cannot be {stated!r}. Set outputs to 'auto' or 'logits'."
            )
        stated = self.stated_kind or stated if stated == "auto" else stated
        if stated != "auto":
            squashed = "sigmoid" if alone or stated == "sigmoid" else "probabilities"
            return squashed if stated in ("probabilities", "sigmoid") else "logits"
        if np.array_equal(values, values.round()) and (values.shape[1] == 1 or within):
            raise self._bare_answers_error()
        if alone:
            return "sigmoid" if within else "logits"
        if are_probabilities(values):
            return "probabilities"
        if within:
            raise InputError(
                f"The rows of {self.name} lie in [0, 1] but do not add up to 1. If an input may "
                "have several classes, set --task multilabel. If it has one, log every class's "
                "probability, or set --outputs probabilities to scale the rows to 1."
            )
        return "logits"

    def logits(self, task: Task, outputs: str = "auto") -> np.ndarray:
        """Return logits, in the order of the task's classes, or the values of a regression."""
        kind, values = self.kind(task, outputs), np.asarray(self.values, np.float64)
        if kind == "probabilities":
            values = np.log(np.maximum(values, _LEAST_PROBABILITY))
        elif kind == "sigmoid":
            values = logit(values.clip(_LEAST_PROBABILITY, 1 - 1e-16))
        if task.one_class and values.shape[1] == 1:
            values = np.c_[np.zeros(len(values)), values]
        if task.n_outputs not in (0, values.shape[1]):
            raise InputError(
                f"{self.name} has {counted(values.shape[1], 'output')} an input, and the model has "
                f"{task.n_outputs:,}. Give predictions for the same task."
            )
        return values[:, self._class_order(task, values.shape[1])]

    def labels(self, task: Task) -> np.ndarray:
        """Return the predictions as an array of labels. The file's own answers come first."""
        if self.answers is None:
            return task.decided(self.logits(task))
        names = task.class_names or self.class_names
        try:
            return replace(task, class_names=names).from_texts(self.answers)
        except BadLabel as error:
            raise InputError(
                f"In row {error.position + 1:,} of {self.name}, the prediction {error}."
            ) from None

    def truth_of(self, dataset: AnnotatedInputs, task: Task) -> np.ndarray | None:
        """Return the ground truth that was logged beside the predictions, if it fits."""
        with suppress(BadLabel, InputError):
            if isinstance(self.truth, list):
                return task.from_texts(self.truth)[self.rows_for(dataset)]
            if self.truth is not None:
                return task.from_array(self.truth, self.name)[self.rows_for(dataset)]
        return None

    def _class_order(self, task: Task, count: int) -> np.ndarray:
        own = self.class_names
        if not (task.has_classes and own and len(own) == count):
            return np.arange(count)
        if not task.class_names:
            if task.n_outputs:
                self.notes.append(
                    warning(
                        f"The model's classes have no names, so the columns of {self.name} are "
                        "taken to be in its order. Name them with --classes to match by name."
                    )
                )
            return np.arange(count)
        places = list(map(class_finder(task.class_names), own))
        if set(places) != set(range(count)):
            raise InputError(
                f"{self.name} has the classes {listing(own)}, which are not "
                f"{listing(task.class_names)}. Rename its columns."
            )
        return np.argsort(np.array(places))

    def _bare_answers_error(self) -> InputError:
        return InputError(
            f"{self.name} holds bare answers, which say nothing of the model's doubt. Log its "
            "probabilities or logits, a column a class, or set --task regression for numbers."
        )


def are_probabilities(values: np.ndarray) -> bool:
    """Whether each row is a distribution, in fractions or in percent."""
    return bool(values.min() >= 0) and (sums_to_one(values) or sums_to_one(values / 100))
