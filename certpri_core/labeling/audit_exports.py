"""What an audit hands back: its corrections, and the whole set with them made."""

import shutil
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np

from certpri_core.annotations.labels.label_editor import LabelEditor
from certpri_core.annotations.labels.label_rows import LabelRows, speaks_of_label
from certpri_core.annotations.labels.raw_labels import RawLabels, load_raw_truth
from certpri_core.annotations.text_labels import FOLDER_NAMES, TextLabels
from certpri_core.datasets.sources.file_dataset import FileDataset
from certpri_core.errors import InputError, warning
from certpri_core.io.streams import ending_of
from certpri_core.io.tables.table_file import Table
from certpri_core.labeling import exports
from certpri_core.labeling.export_files import Sheet, check_writable, write_file
from certpri_core.labeling.queue_report import Report
from certpri_core.labeling.verdict import Status
from certpri_core.options.data_options import DataOptions
from certpri_core.store.stored_run import Audit, StoredRun
from certpri_core.utils.phrases import counted

_COLUMNS = "id given given_name label label_name status labeler labeled_at labelers note"
_PLAIN = (".csv", ".jsonl")


def corrections(report: Report) -> Sheet:
    """List the given labels that reviewers changed, called wrong or found unusable, in order."""
    _audit_of(report.run)
    task, indices = report.task, report.ledger.with_status(Status.BUG, Status.UNUSABLE)
    rows = (
        {"id": entry.id}
        | exports.named("given", entry.predicted, task)
        | exports.verdict_cells(entry.state, task)
        for entry in report.entries(indices)
    )
    return Sheet(exports.columns_for(_COLUMNS, task), rows)


def corrected_ending(run: StoredRun) -> str:
    kept = _audit_of(run).kept
    return ending_of(run.files.folder / kept) or ".csv" if kept else run.dataset.saved_as


def export_corrected(report: Report, path: Any) -> tuple[Path, list[str]]:
    """Write every label, and return the path with its ending, and what the lead should know."""
    run, target = report.run, check_writable(path)
    audit, ending = _audit_of(run), corrected_ending(run)
    labels, notes = corrected_labels(report)
    if target.suffix.lower() in _PLAIN and target.suffix.lower() != ending:
        return _save_plain(report, labels, target), notes
    with tempfile.TemporaryDirectory() as scratch:
        if audit.kept is None and run.dataset.manifest.truth_origin == FOLDER_NAMES:
            written = Path(scratch, "corrected.zip")
            cast(FileDataset, run.dataset).write_refiled(written, _moves(report, labels))
            notes.append(
                warning("The zip holds the inputs alone, and no files that lay beside them.")
            )
        elif audit.kept is None:
            known = np.flatnonzero(report.task.is_known(labels))
            columns = known, labels[known], report.task.class_names
            written = run.dataset.write_training_set(*columns, Path(scratch, "corrected"))
        else:
            run.check_copy(audit.kept)
            written = Path(scratch, f"corrected{ending}")
            remarks = _editor(run, audit).copy(run.files.folder / audit.kept, written, labels)
            if remarks is None:
                why = f"The corrections do not fit into {audit.origin} as it is laid out"
                if (plain := target.with_suffix(".csv")).exists():
                    raise InputError(
                        f"{why}, and a plain table would replace {plain}. Choose another name."
                    )
                notes.append(warning(f"{why}, so {plain.name} lists ids and labels."))
                return _save_plain(report, labels, plain), notes
            notes += remarks
        final = _with_ending(target, written.suffix)
        with written.open("rb") as source:
            write_file(final, partial(shutil.copyfileobj, source))
    return final, notes


def _audit_of(run: StoredRun) -> Audit:
    if (audit := run.facts.audit) is None:
        raise InputError("This run is no audit, so it has no labels to correct. Export its labels.")
    return Audit(**audit)


def corrected_labels(report: Report) -> tuple[np.ndarray, list[str]]:
    task, labels = report.task, report.task.predictions(report.table["record"])
    with report.queue.rows() as rows:
        changed = {at: new for at, new in rows.values_of(Status.BUG).items() if new is not None}
    labels[list(changed)] = task.array(list(changed.values()))
    doubted = report.ledger.with_status(Status.BUG, Status.UNUSABLE, Status.DISPUTED)
    if not (left := len(np.setdiff1d(doubted, list(changed)))):
        return labels, []
    sentence = (
        f"The given label stays for {counted(left, 'input')} that reviewers dispute, found "
        "unusable, or called wrong without naming a class. Review and the corrections list them."
    )
    return labels, [warning(sentence)]


def _moves(report: Report, labels: np.ndarray) -> dict[int, tuple[str, str]]:
    """Return the class folder that each corrected file is in, and the one that it belongs in."""
    task, stored = report.task, cast(TextLabels, report.run.dataset.stored_truth())
    given, folders = (
        task.predictions(report.table["record"]),
        [stored.texts[c] for c in stored.codes],
    )
    pairs = [
        (task.spell(task.known(a)), task.spell(task.known(b)))
        for a, b in zip(given, labels, strict=True)
    ]
    folder_of = {old: folder for (old, _), folder in zip(pairs, folders, strict=True)}
    return {
        at: (folders[at], folder_of.get(new, new))
        for at, (old, new) in enumerate(pairs)
        if old != new
    }


def _with_ending(target: Path, ending: str) -> Path:
    plain = target.with_suffix("") if target.suffix.lower() in (".gz", ".bz2", ".xz") else target
    final = plain if plain.suffix.lower() == ending else plain.with_suffix(ending)
    if final != target and final.exists():
        raise InputError(f"The corrected set would replace {final}. Choose another name.")
    return final


def _save_plain(report: Report, labels: np.ndarray, target: Path) -> Path:
    task, ids = report.task, report.run.dataset.ids(np.arange(len(labels)))
    rows = (
        {"id": name} | exports.named("label", task.known(label), task)
        for name, label in zip(ids, labels, strict=True)
    )
    Sheet(exports.columns_for("id label label_name", task), rows).save(target)
    return target


def _editor(run: StoredRun, audit: Audit) -> LabelEditor:
    dataset, task, options = run.dataset, run.task_as_read(), run.settings.data
    own_columns = list(dataset.manifest.truth_columns) if options.truth is None else []
    if not own_columns:  # the settings for the data's own table say nothing of another file's
        options = replace(options, header="auto", sheet=None, columns=tuple(audit.columns))

    def load(path: Path) -> RawLabels:
        if own_columns:
            rows = _own_rows(path, options, own_columns)
            return replace(RawLabels.of(rows), own_names=dataset.class_names)
        return cast(RawLabels, load_raw_truth(dataset, replace(options, truth=str(path)), task))

    return LabelEditor(load, task, options, dataset.manifest.label_order)


def _own_rows(path: Path, options: DataOptions, names: list[str]) -> LabelRows:
    """Read the labels of a table that is also the data, so that row i is input i."""
    table = Table(path, options)
    columns, cells, lines = list(map(table.columns.index, names)), [], []
    others = {n: list[str]() for n in table.columns if speaks_of_label(n) and n not in names}
    for chunk in table.chunks():
        cells += table.label_cells(chunk, columns)
        lines += chunk.lines
        for name, own in others.items():
            own += chunk.columns[table.columns.index(name)]
    labels, indices = TextLabels.of(cells, table.notations(columns)), np.arange(len(cells))
    return LabelRows(table.name, labels, indices, lines.__getitem__, alongside=others.copy)
