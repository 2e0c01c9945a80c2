"""Convert labels as they were written into the task's array of labels."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from certpri_core.annotations.labels.label_cells import (
    holds_sets,
    multi_hot_rows,
    set_texts,
    single_texts,
)
from certpri_core.annotations.labels.label_rows import LabelRows, conflicting_label_error
from certpri_core.annotations.labels.one_hot_columns import NUMBERED_COLUMN, classes_of_columns
from certpri_core.annotations.labels.raw_labels import RawLabels
from certpri_core.annotations.text_labels import TextLabels
from certpri_core.errors import InputError
from certpri_core.io.tables.number_formats import is_missing
from certpri_core.options.data_options import DataOptions
from certpri_core.tasks import Task
from certpri_core.tasks.label_formats import (
    NO_CLASS,
    UNKNOWN,
    BadLabel,
    class_finder,
    split_label_set,
    whole_number,
)
from certpri_core.utils.phrases import counted, listing, quoted


def class_numbers_in(raw: RawLabels, task: Task) -> set[int] | None:
    """Return the numbers that stand for classes, or None if any label is something else."""
    labels = raw.labels
    if isinstance(labels, np.ndarray):
        if labels.size != len(labels):
            return None
        texts = [f"{value:.15g}" for value in np.unique(labels.astype(np.float64))]
    elif multi_hot_rows(labels, task.n_outputs) is not None:
        return None
    else:
        try:
            texts = _texts(labels, task)
        except BadLabel:
            return None
    parts = {part for text in texts if text != NO_CLASS for part in text.split("|")}
    numbers = [whole_number(part) for part in parts if not is_missing(part)]
    found = {number for number in numbers if number is not None} - {UNKNOWN}
    return None if None in numbers or not found else found


def to_label_array(
    raw: RawLabels, task: Task, options: DataOptions, order: list[str] | None = None
) -> np.ndarray:
    """Return a row for each label. `order` has each class's number, if that is not its index."""
    labels, rows, reader = raw.labels, raw.rows, task
    if task.has_classes and (numbers := class_numbers_in(raw, task)):
        if rows and any(rows.names):  # beside a `label_name`, a number is an index
            reader = replace(task, class_names=None)
        elif rows and rows.is_named:
            reader = task
        elif order and all(str(number) in order for number in numbers):
            reader = replace(task, class_names=order)
        elif raw.own_names:
            reader = replace(task, class_names=_numbers_by_name(raw, task, options, numbers))
    try:
        if isinstance(labels, TextLabels):
            values = _from_texts(labels, reader, raw, options)[labels.codes]
        elif reader is not task and reader.class_names:
            texts = TextLabels.of([f"{value:.15g}" for value in labels.ravel().astype(np.float64)])
            values = reader.from_texts(texts.texts)[texts.codes]
        else:
            values = reader.from_array(_in_class_order(labels, raw, task), raw.origin)
    except BadLabel as error:
        advice = "" if rows else " To go without it, set --truth-column none."
        raise InputError(f"{raw.place_of(error.position)} the label {error}.{advice}") from None
    if rows and rows.names and task.has_classes:
        _check_names(rows, values, task)
    return values


def labels_by_input(rows: LabelRows, values: np.ndarray, task: Task, count: int) -> np.ndarray:
    """Arrange the rows' labels as one for each of `count` inputs, and refuse conflicting rows."""
    known = np.flatnonzero(task.is_known(values))
    if not len(known):
        raise InputError(f"{rows.file} holds no labels. Fill in its label column.")
    truth = task.blanked(np.zeros((count, *values.shape[1:]), values.dtype), slice(None))
    indices, values = rows.indices[known], values[known]
    truth[indices[::-1]] = values[::-1]  # so that the first row of each input stands
    differs = (truth[indices] != values).reshape(len(known), -1).any(axis=1)
    who = np.array(rows.labelers or [""] * len(rows.indices), object)[known]
    first_by = dict(zip(indices[::-1].tolist(), who[::-1], strict=True))
    for at in np.flatnonzero(differs):
        if who[at] == first_by[indices[at]]:
            raise conflicting_label_error(rows.file, rows.line_of(int(known[at])))
    return task.blanked(truth, indices[differs])  # where labelers disagree, nobody knows


def _texts(labels: TextLabels, task: Task) -> list[str]:
    return set_texts(labels, task.class_names) if holds_sets(task) else single_texts(labels)


def _from_texts(labels: TextLabels, task: Task, raw: RawLabels, options: DataOptions) -> np.ndarray:
    flags = multi_hot_rows(labels, task.n_outputs) if task.has_classes and labels.texts else None
    if flags is not None:
        if len(labels.columns) > 1:
            flags = flags[:, column_order(list(labels.columns), task, raw, options)]
        else:
            flags = _in_class_order(flags, raw, task)
        unknown = (flags == UNKNOWN).any(axis=1)
        flags[unknown] = 0
        return task.blanked(task.from_array(flags, raw.origin), unknown)
    texts = _texts(labels, task)
    try:
        if holds_sets(task):  # one more cell, so that 0|1 alone does not pass for two flags
            return task.from_texts([*texts, NO_CLASS])[:-1]
        return task.from_texts(texts)
    except BadLabel as error:
        at = error.position
        cell = labels.texts[at] if len(labels.columns) < 2 else texts[at]
        raise BadLabel(at, cell, error.problem) from None


def column_order(columns: list[str], task: Task, raw: RawLabels, options: DataOptions) -> list[int]:
    """Return the position of each class's column."""
    origin, rows = raw.origin, raw.rows
    classes, count = classes_of_columns(columns, task.class_names), task.n_outputs
    if all(classes.count(index) == 1 for index in range(count)):
        return [classes.index(index) for index in range(count)]
    if len(columns) != count:
        raise InputError(
            f"{counted(len(columns), 'column')} of 0 and 1 hold the labels in {origin}, but the "
            f"model has {count:,} classes. Name one column a class ({_how_to_list(rows)})."
        )
    numbered = [int(found[1]) for name in columns if (found := NUMBERED_COLUMN.fullmatch(name))]
    if len(numbered) == count:
        return np.argsort(numbered, kind="stable").tolist()
    is_listed = rows.is_asked if rows else "," in (options.truth_column or "")
    if task.class_names and not (is_listed and all(c in (None, i) for i, c in enumerate(classes))):
        lacking = [name for at, name in enumerate(task.class_names) if at not in classes]
        raise InputError(
            f"No column in {origin} is named for the class {listing(lacking, 3)}; they are "
            f"{listing(columns)}. Rename them, or list them in the model's order "
            f"({_how_to_list(rows)})."
        )
    return list(range(count))


def _how_to_list(rows: LabelRows | None) -> str:
    return f"--columns '{rows.file}:label=a|b'" if rows else "--truth-column a,b"


def _model_indices(own: Sequence[str], task: Task) -> list[int] | None:
    """Return the model's index for each of the data's own classes, if it has them all by name."""
    found = [at for at in map(class_finder(task.class_names), own) if at is not None and at >= 0]
    return found if len(set(found)) == len(own) else None


def _in_class_order(saved: np.ndarray, raw: RawLabels, task: Task) -> np.ndarray:
    places = _model_indices(raw.own_names or (), task)
    if task.has_classes and places and saved.shape[1:] == (len(places),) == (task.n_outputs,):
        return saved[:, np.argsort(places)]
    return saved


def _numbers_by_name(
    raw: RawLabels, task: Task, options: DataOptions, numbers: set[int]
) -> list[str] | None:
    """Return the number that stands for each of the model's classes, or None for its index.

    Data that names its classes holds indices into them, whatever the model's order is.
    """
    own = list(raw.own_names or ())
    find = class_finder(own)
    if isinstance(raw.labels, TextLabels) and all(find(str(n)) is not None for n in numbers):
        return task.class_names  # the classes are named by numbers, and these are the names
    if options.label_numbers == "indices" or max(numbers) >= len(own):
        return None
    if places := _model_indices(own, task):
        indices = {place: str(index) for index, place in enumerate(places)}
        return [indices.get(at, f"class {at}") for at in range(task.n_outputs)]
    found = list(map(class_finder(task.class_names), own))
    if len(own) == task.n_outputs and all(place in (None, at) for at, place in enumerate(found)):
        return None
    theirs = listing(task.class_names) if task.class_names else f"{task.n_outputs:,} with no names"
    raise InputError(
        f"The labels in {raw.origin} count the data's own classes, {listing(own)}, but the "
        f"model's are {theirs}. List the model's under the data's names (--classes), or set "
        "--label-numbers indices."
    )


def _check_names(rows: LabelRows, values: np.ndarray, task: Task) -> None:
    """Raise if a row's `label` and `label_name` are different classes."""
    find, known = class_finder(task.class_names), task.is_known(values)
    for at, (cell, row, is_known) in enumerate(zip(rows.names, values, known, strict=True)):
        if not is_known or not cell:
            continue
        names = split_label_set(cell, find) if holds_sets(task) else [cell]
        named = [index for index in map(find, names) if index is not None and index >= 0]
        given = task.members(task.plain(row))
        if len(named) == len(names) and sorted(named) != given:
            label, meant = ("|".join(map(str, each)) or NO_CLASS for each in (given, named))
            raise InputError(
                f"Line {rows.line_of(at):,} of {rows.file}: the label is {label}, but "
                f"{quoted(cell)} is class {meant}. Correct one of them, or choose one of the two "
                "columns, as in --columns label=label_name."
            )
