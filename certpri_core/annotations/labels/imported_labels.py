"""Read a file of labels that people gave elsewhere, to import them into a run."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from certpri_core.annotations.annotated_inputs import AnnotatedInputs
from certpri_core.annotations.labels.label_arrays import to_label_array
from certpri_core.annotations.labels.label_cells import holds_sets, refuse_sets
from certpri_core.annotations.labels.label_tables import LabelRows
from certpri_core.annotations.labels.raw_labels import load_raw_table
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


def read_labels(
    path: Path, dataset: AnnotatedInputs, task: Task, options: DataOptions
) -> LabelFile:
    """Read a table of labels, such as one that CertPri exported. Rows with none are skipped."""
    raw = load_raw_table(Path(path), dataset, options, task, each_answer=True)
    rows = raw.rows
    assert rows is not None
    texts = rows.labels.texts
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
    values = to_label_array(raw, task, options, dataset.manifest.label_order)
    known = np.flatnonzero(task.is_known(values))
    unnamed = np.array([text == WRONG for text in texts], bool)[rows.labels.codes]
    unnamed[known] = False
    return LabelFile(
        np.array(rows.indices, dtype=np.int64)[known],
        values[known],
        [rows.labelers[at] for at in known] if rows.labelers else None,
        [_reported_bug(rows, int(row), task) for row in np.flatnonzero(unnamed)],
    )


def _reported_bug(rows: LabelRows, row: int, task: Task) -> ReportedBug:
    predicted = None
    if rows.predictions and (cell := rows.predictions[row]):
        reader = replace(task, class_names=None) if cell.isdecimal() else task
        try:
            predicted = task.known(reader.from_texts([cell])[0])
        except BadLabel as error:
            line = rows.lines[row]
            raise InputError(f"Line {line:,} of {rows.file}: the prediction {error}.") from None
    return ReportedBug(rows.indices[row], rows.labelers[row] if rows.labelers else None, predicted)
