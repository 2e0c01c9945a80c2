"""Read a file of labels that people gave elsewhere, to import them into a run."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from certpri_core.annotations.annotated_inputs import AnnotatedInputs
from certpri_core.annotations.labels.batch_ids import SentOut
from certpri_core.annotations.labels.class_numbers import Order, choose_label_order
from certpri_core.annotations.labels.label_arrays import to_label_array
from certpri_core.annotations.labels.label_cells import holds_sets, refuse_sets
from certpri_core.annotations.labels.label_rows import LabelRows, read_label_rows
from certpri_core.annotations.labels.raw_labels import RawLabels
from certpri_core.annotations.reader.keys import Inputs
from certpri_core.annotations.reader.readings import Reading, UnclearTable
from certpri_core.annotations.reader.tool_exports import UNLABELED
from certpri_core.errors import InputError
from certpri_core.options.data_options import DataOptions
from certpri_core.tasks import Task, Value
from certpri_core.tasks.label_formats import NO_CLASS, WRONG, BadLabel, class_finder


@dataclass(frozen=True)
class ReportedBug:
    """Someone found the prediction wrong, and did not know the right answer."""

    index: int
    labeler: str | None
    predicted: Value | None  # what they judged, if the file says


@dataclass(frozen=True)
class LabelFile:
    indices: np.ndarray  # the inputs, in the file's order; one may come several times
    values: np.ndarray  # the task's array of labels
    labelers: list[str] | None
    reported_bugs: list[ReportedBug]
    name: str = "The file"
    skipped: dict[str, int] = field(default_factory=dict)  # its other entries, by the reason
    notes: list[str] = field(default_factory=list)
    reading: Reading | None = None
    batch_rows: dict[int, list[str]] = field(default_factory=dict)  # `batch_ids`, by their input


def read_labels(
    path: Path,
    dataset: AnnotatedInputs,
    task: Task,
    options: DataOptions,
    sent: SentOut | None = None,
) -> LabelFile:
    """Read a table of labels, such as one that CertPri exported. Rows with none are skipped."""
    rows = read_label_rows(Path(path), Inputs.of(dataset), options, task, sent=sent)
    try:
        order = None if rows.batch_ids else dataset.manifest.label_order
        return _label_file(rows, order, task, options)
    except InputError as error:
        advice = " To leave a row unanswered, empty its label." * bool(rows.batch_ids)
        raise UnclearTable(f"{error}{advice}", list(filter(None, [rows.reading]))) from None


def _label_file(
    rows: LabelRows, order: Order | None, task: Task, options: DataOptions
) -> LabelFile:
    raw, texts, notes = RawLabels.of(rows), rows.labels.texts, list(rows.notes)
    if holds_sets(task):
        if "" in texts and NO_CLASS not in texts and WRONG not in texts:
            raise InputError(
                f"{raw.place_of(texts.index(''))} the label is empty, which could mean no "
                "class, or not labeled. Write [] for no class and ? for not labeled."
            )
    elif task.unnamed_error is not None and class_finder(task.class_names)("wrong") is None:
        texts = [WRONG if text.lower() == "wrong" else text for text in texts]
        raw = replace(raw, labels=replace(rows.labels, texts=texts))
    if task.one_class:
        refuse_sets(raw, task)
    is_ours = rows.is_own or (rows.batch_ids and not task.class_names)  # so numbers are indices
    if task.has_classes and not is_ours and (order is None or options.label_numbers != "auto"):
        # Imports are often bugs alone, so the predictions cannot tell how they are numbered.
        order, remarks = choose_label_order([raw], task, options, lambda readings: None)
        notes += remarks
    values = to_label_array(raw, task, options, order)
    known = np.flatnonzero(task.is_known(values))
    unnamed = np.array([text == WRONG for text in texts], bool)[rows.labels.codes]
    unnamed[known] = False
    empty = Counter({UNLABELED: len(values) - len(known) - int(unnamed.sum())})
    batch_rows = defaultdict(list)
    for index, name in zip(rows.indices.tolist(), rows.batch_ids, strict=False):
        batch_rows[index].append(name)
    return LabelFile(
        rows.indices[known],
        values[known],
        [rows.labelers[at] for at in known] if rows.labelers else None,
        [_reported_bug(rows, int(row), task) for row in np.flatnonzero(unnamed)],
        rows.file,
        dict(Counter(rows.skipped) + empty),
        notes,
        rows.reading,
        dict(batch_rows),
    )


def _reported_bug(rows: LabelRows, row: int, task: Task) -> ReportedBug:
    predicted = None
    if rows.predictions and (cell := rows.predictions[row]):
        reader = task if rows.is_named or not cell.isdecimal() else replace(task, class_names=None)
        try:
            predicted = task.known(reader.from_texts([cell])[0])
        except BadLabel as error:
            if rows.is_named:  # that model's answer was no class
                return ReportedBug(int(rows.indices[row]), rows.labelers[row], None)
            line = rows.line_of(row)
            raise InputError(f"Line {line:,} of {rows.file}: the prediction {error}.") from None
    return ReportedBug(
        int(rows.indices[row]), rows.labelers[row] if rows.labelers else None, predicted
    )
