"""Class names, ground truth and imported labels, checked against the model's outputs."""

from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from certpri_core.datasets.files.arrays import Npz, is_single_array, single_array
from certpri_core.datasets.files.streams import check_is_file, first_bytes
from certpri_core.datasets.labels.bundled import TRUTH_KEYS, label_array
from certpri_core.datasets.labels.classes import distinct_names, read_class_list
from certpri_core.datasets.labels.matching import (
    IdMatcher,
    LabelRows,
    read_label_rows,
    second_label,
)
from certpri_core.datasets.labels.spelling import BadLabel, class_finder, names_in
from certpri_core.datasets.prepared.dataset import Dataset, TextLabels
from certpri_core.datasets.wording import counted, listing, quoted
from certpri_core.errors import InputError
from certpri_core.options.data import DataOptions
from certpri_core.tasks import Task

_DEFAULTS = DataOptions()


@dataclass(frozen=True)
class LabelFile:
    indices: np.ndarray  # the inputs, in the file's order; one may come several times
    values: np.ndarray  # class indices, or rows × outputs
    labelers: list[str] | None


def class_names_for(dataset: Dataset, options: DataOptions, n_classes: int) -> list[str] | None:
    """From the class list, or else from the data or its labels if they name every class."""
    if options.classes:
        path = Path(options.classes)
        names = read_class_list(path, options)
        if len(names) != n_classes:
            raise InputError(
                f"{path.name} names {counted(len(names), 'class name')} ({listing(names, 3)}), but "
                f"the model has {n_classes:,} classes. Write one name a line, in the order of the "
                "model's outputs, with no title."
            )
        return distinct_names(names)
    if dataset.class_names and len(dataset.class_names) == n_classes:
        return distinct_names(dataset.class_names)
    labels = _written_truth(dataset, options, outputs=1)[0]
    if isinstance(labels, np.ndarray | None):
        return None
    found = names_in(labels.counts if isinstance(labels, TextLabels) else Counter(labels.labels))
    return found if found and len(found) == n_classes else None


def load_truth(dataset: Dataset, options: DataOptions, task: Task) -> np.ndarray | None:
    """An array of every input's label, or None if there are none.

    Truth that was only inferred and does not fit the model gives None; `why_no_truth` says why.
    """
    try:
        return _fitted_truth(dataset, options, task)
    except InputError:
        if _truth_file(dataset, options) or dataset.manifest.truth_asked:
            raise
        return None


def why_no_truth(dataset: Dataset, options: DataOptions, task: Task) -> str | None:
    """Why the data's own labels were not used, or None if they were or if it has none."""
    try:
        _fitted_truth(dataset, options, task)
    except InputError as error:
        return f"There is no ground truth. {error}"
    return None


def read_labels(
    path: Path, dataset: Dataset, task: Task, options: DataOptions = _DEFAULTS
) -> LabelFile:
    """The labels in a table, such as one that CertPri exported. Rows with none are passed over."""
    rows = _label_rows(Path(path), dataset, options, _columns(task))
    values = _row_values(rows, task)
    known = np.flatnonzero(task.is_known(values))
    labelers = [rows.labelers[at] for at in known] if rows.labelers else None
    return LabelFile(np.array(rows.indices, dtype=np.int64)[known], values[known], labelers)


def _columns(task: Task) -> int:
    return 1 if task.one_class else task.n_outputs


def _truth_file(dataset: Dataset, options: DataOptions) -> str | None:
    """A training set's row numbers would match the test set's truth, so each has its own file."""
    return options.train_truth if dataset.manifest.is_training else options.truth


def _label_rows(path: Path, dataset: Dataset, options: DataOptions, outputs: int) -> LabelRows:
    ids = IdMatcher(dataset.id_table)
    ordered = dataset.manifest.container != "files"
    return read_label_rows(path, ids, options, outputs=outputs, ordered=ordered)


def _written_truth(
    dataset: Dataset, options: DataOptions, outputs: int
) -> tuple[np.ndarray | TextLabels | LabelRows | None, str]:
    """The labels as they were saved, and where."""
    manifest, file = dataset.manifest, _truth_file(dataset, options)
    if not file:
        return dataset.stored_truth(), manifest.truth_origin or ""
    path = Path(file)
    check_is_file(path)
    if path.suffix.lower() == ".npz":
        npz = Npz(path)
        if not npz.keys:
            raise InputError(f"{path.name} is empty. Save the labels in it as 'y'.")
        array = npz[npz.find(*TRUTH_KEYS) or npz.keys[0]]
    elif is_single_array(first_bytes(path)):
        array = single_array(path)
    else:
        return _label_rows(path, dataset, options, outputs), path.name
    if manifest.container == "files":
        raise InputError(
            f"{path.name} has no ids to match the files by. Use a CSV of id and label."
        )
    return label_array(array, len(dataset), np.arange(len(dataset))), path.name


def _fitted_truth(dataset: Dataset, options: DataOptions, task: Task) -> np.ndarray | None:
    labels, origin = _written_truth(dataset, options, _columns(task))
    if labels is None:
        return None
    try:
        if isinstance(labels, LabelRows):
            truth = _joined(labels, task, len(dataset))
        elif isinstance(labels, TextLabels):
            truth = task.from_texts(labels.texts)[labels.codes]
        else:  # a file that names its own classes holds indices into them
            reader = replace(task, class_names=None) if dataset.class_names else task
            truth = reader.from_array(labels, origin)
    except BadLabel as error:
        raise InputError(
            f"In {origin}, the label {error}. To go without it, set --truth-column none."
        ) from None
    return truth if task.is_known(truth).any() else None


def _row_values(rows: LabelRows, task: Task) -> np.ndarray:
    # Beside a `label_name`, a number is an index, even where the classes are named by numbers.
    by_index = any(rows.names) and all(label.isdecimal() for label in rows.labels)
    try:
        values = (replace(task, class_names=None) if by_index else task).from_texts(rows.labels)
    except BadLabel as error:
        line = rows.lines[error.position]
        raise InputError(f"Line {line:,} of {rows.file}: the label {error}.") from None
    if task.one_class and rows.names:
        find = class_finder(task.class_names)
        for line, name, value in zip(rows.lines, rows.names, values.tolist(), strict=True):
            if (named := find(name)) is not None and named >= 0 and named != value:
                raise InputError(
                    f"Line {line:,} of {rows.file}: the label is {value}, but {quoted(name)} is "
                    f"class {named}. Correct one of them, or remove one of the two columns."
                )
    return values


def _joined(rows: LabelRows, task: Task, count: int) -> np.ndarray:
    values = _row_values(rows, task)
    truth = task.blanked(np.zeros((count, *values.shape[1:]), values.dtype), slice(None))
    known = np.flatnonzero(task.is_known(values))
    if not len(known):
        raise InputError(f"{rows.file} holds no labels. Fill in its label column.")
    indices, values = np.array(rows.indices)[known], values[known]
    truth[indices[::-1]] = values[::-1]  # so that the first row of each input stands
    differs = (truth[indices] != values).reshape(len(known), -1).any(axis=1)
    if differs.any():
        raise second_label(rows.file, rows.lines[known[differs.argmax()]])
    return truth
