"""Export labeled inputs for training, and remember which, since a model learns those by heart."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from certpri_core.errors import InputError
from certpri_core.labeling.export_files import check_writable
from certpri_core.labeling.exports import iso_time
from certpri_core.labeling.queue import Queue
from certpri_core.labeling.queue_report import Report
from certpri_core.labeling.verdict import Status
from certpri_core.options.version_options import TRAINED_ON
from certpri_core.store import run_sql
from certpri_core.store.label_sql import QueueRows
from certpri_core.utils.phrases import counted, listing


def export_training_set(report: Report, path: Any, *, without_checks: bool) -> Path:
    """Write the labeled inputs in the data's own form, and return `path` with its ending."""
    target, ledger = check_writable(path), report.ledger
    indices = ledger.with_status(Status.PASS, Status.BUG)
    if without_checks:
        indices = indices[np.isnan(ledger.chance[indices])]
    labeled = {e.index: e.state.value for e in report.entries(indices) if e.state.value is not None}
    if not labeled:
        but = " but spot checks" if without_checks and report.evidence.checks else " yet"
        raise InputError(f"Nothing is labeled{but}, so there is no training set to export.")
    task = report.task
    columns = np.array(list(labeled)), task.array(list(labeled.values())), task.class_names
    with tempfile.TemporaryDirectory(dir=target.parent, prefix=".export-") as scratch:
        written = report.run.dataset.write_training_set(*columns, Path(scratch, "training"))
        final = target.with_suffix(written.suffix)
        if final != target and final.exists():
            raise InputError(f"The training set would replace {final}. Choose another name.")
        about = {"run_name": report.run.row().name, "members": report.run.dataset.ids(columns[0])}
        with report.queue.change() as change:
            change.rows.add_training_export(with_checks=not without_checks, **about)
        return written.replace(final)


def known_exports(queue: Queue) -> list[Any]:
    """Return the training sets of every run that shares this one's labels, oldest first."""
    with queue.run.database.read() as connection:
        runs = run_sql.relatives(connection, queue.run.id)
        queues = (run_sql.queue_id(connection, each, simulated=False) for each in runs)
        found = [row for each in queues for row in QueueRows(connection, each).training_exports()]
    by_time = {row.created_at: row for row in found}  # a new version keeps copies of them
    return [by_time[time] for time in sorted(by_time)]


def training_question(queue: Queue) -> str | None:
    """Return what must be asked of a new version, if an export may have held the spot checks."""
    if not (whole := [each for each in known_exports(queue) if each.with_checks]):
        return None
    day, count = (
        (iso_time(whole[-1].created_at) or "")[:10],
        counted(len(whole[-1].members), "label"),
    )
    return (
        f"A training set with {count} of the run {whole[-1].run_name!r} was exported on {day}. "
        "Was the new version trained on it? If so, those labels cannot measure it."
    )


def training_answer(queue: Queue, answer: str | bool | None) -> str:
    """Return which labels a new version was trained on, as one of `TRAINED_ON`, or ask."""
    if isinstance(answer, bool):
        return "all" if answer else "no"
    if answer is not None and answer not in TRAINED_ON:
        raise InputError(f"trained_on_labels is {answer!r}. Use one of {listing(TRAINED_ON)}.")
    if answer is None and (question := training_question(queue)):
        raise InputError(
            f"{question} Set --trained-on-labels to 'exported' or 'no', or to 'all' if it saw "
            "later labels too."
        )
    has_exports = bool(known_exports(queue))
    if answer == "exported" and not has_exports:
        raise InputError(
            "No training set is on record for this run. If the new version was trained on its "
            "labels, set --trained-on-labels all."
        )
    return answer or ("exported" if has_exports else "no")


def trained_inputs(queue: Queue, answer: str) -> np.ndarray:
    """Return the inputs whose labels a new version saw, by its `training_answer`."""
    exports = [] if answer == "no" else known_exports(queue)
    found = queue.run.dataset.id_table.find(
        list({name for each in exports for name in each.members})
    )
    parts: list[Any] = [[index for index in found if index is not None]]
    if answer == "all":
        parts.append(queue.ledger().with_status(Status.PASS, Status.BUG))
    return np.unique(np.concatenate(parts)).astype(np.int64)
