"""The ground truth of a dataset and its training set, read together."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from certpri_core.annotations.annotated_inputs import AnnotatedInputs
from certpri_core.annotations.labels.class_names import found_names, stated_names
from certpri_core.annotations.labels.class_numbers import Order, Predict, borne_out, numbering
from certpri_core.annotations.labels.label_arrays import joined, values_of
from certpri_core.annotations.labels.label_cells import refuse_sets
from certpri_core.annotations.labels.raw_labels import Question, Written, written_truth
from certpri_core.errors import InputError
from certpri_core.options.data_options import DataOptions
from certpri_core.tasks import Task, named


@dataclass(frozen=True)
class Truth:
    class_names: list[str] | None
    labels: np.ndarray | None = None
    train_labels: np.ndarray | None = None
    notes: list[str] = field(default_factory=list)
    why_not: str | None = None  # if the data seemed to hold truth that did not fit


def read_truth(
    dataset: AnnotatedInputs,
    train: AnnotatedInputs | None,
    options: DataOptions,
    task: Task,
    *,
    predict: Predict | None = None,
    with_labels: bool = True,
) -> Truth:
    """`task` has the model's own class names, if any. `predict` is asked about a few inputs where
    numbers could mean several things. Without `with_labels`, only the training set's are read.

    Truth that was only detected and does not fit the model is left out, and `why_not` says why.
    """
    names = stated_names(dataset, options, task) if task.has_classes else None
    if train is not None and task.has_classes:
        names = names or stated_names(train, options, task)
    task = replace(task, class_names=names)
    test = written_truth(dataset, options, task)
    training = None if train is None else written_truth(train, options, task)
    written = [each for each in (test, training) if each]
    notes = [note for each in written if each.rows for note in each.rows.notes]
    order = None
    if task.has_classes:
        for each in written if task.one_class else ():
            refuse_sets(each, task)
        if not names and (found := found_names(written, task)):
            names = found[0]
            notes.append(f"With no class list (--classes), the classes are in {found[1]}.")
        task = replace(task, class_names=names)
        judge = partial(_judge, test, task, options, len(dataset), predict)
        order, remarks = numbering(
            written, task, options, judge if with_labels or training else None
        )
        notes += remarks
        if order and order != [str(index) for index in range(task.n_outputs)]:
            task = replace(task, class_names=names or order)
        dataset.remember_label_order(order)
    labels = train_labels = why_not = None
    if test and with_labels:
        labels, why_not = _fitted(test, task, options, order, len(dataset))
    if training and train is not None:
        train_labels, reason = _fitted(training, task, options, order, len(train))
        notes += [f"The training set has no labels. {reason}"] if reason else []
    why_not = why_not and f"There is no ground truth. {why_not}"
    return Truth(task.class_names, labels, train_labels, notes, why_not)


def _by_input(
    written: Written, task: Task, options: DataOptions, order: Order | None, count: int
) -> np.ndarray:
    values = values_of(written, task, options, order)
    return joined(written.rows, values, task, count) if written.rows else values


def _fitted(
    written: Written, task: Task, options: DataOptions, order: Order | None, count: int
) -> tuple[np.ndarray | None, str | None]:
    try:
        truth = _by_input(written, task, options, order, count)
    except InputError as error:
        if written.asked or isinstance(error, Question):
            raise
        return None, str(error)
    return truth if task.is_known(truth).any() else None, None


def _judge(
    written: Written | None,
    task: Task,
    options: DataOptions,
    count: int,
    predict: Predict | None,
    readings: dict[str, Order],
) -> str | None:
    if written and predict:
        with suppress(InputError):
            read = partial(_by_input, written, task, options, count=count)
            return borne_out({name: read(order) for name, order in readings.items()}, task, predict)
    return None


def class_names_for(
    dataset: AnnotatedInputs, options: DataOptions, n_classes: int
) -> list[str] | None:
    """For a classifier that does not name its own."""
    task = named("classification", n_classes)
    return read_truth(dataset, None, options, task, with_labels=False).class_names


def load_truth(dataset: AnnotatedInputs, options: DataOptions, task: Task) -> np.ndarray | None:
    return read_truth(dataset, None, options, task).labels


def why_no_truth(dataset: AnnotatedInputs, options: DataOptions, task: Task) -> str | None:
    return read_truth(dataset, None, options, task).why_not
