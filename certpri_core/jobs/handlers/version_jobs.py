"""The jobs that run another version of the model: for a retest, or as a candidate."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from certpri_core.annotations.predictions.prediction_files import is_prediction_file, read_model_log
from certpri_core.annotations.reader.classes import class_order
from certpri_core.errors import InputError, warning, warnings_in
from certpri_core.labeling.open_run import OpenRun
from certpri_core.labeling.training_exports import trained_inputs
from certpri_core.models.model_loader import load_model
from certpri_core.models.subject import bind
from certpri_core.scoring.forward_pass import outputs_of
from certpri_core.scoring.other_models import dataset_for, reads_as_prepared
from certpri_core.store import candidate_files
from certpri_core.store.candidate_files import Candidate
from certpri_core.store.stored_run import StoredRun
from certpri_core.tasks import task_for
from certpri_core.utils.phrases import counted
from certpri_core.utils.progress_callback import ProgressCallback

_PART = 65_536  # inputs whose outputs are in memory at once


def retest(run: StoredRun, report: ProgressCallback, model: str, options: dict[str, Any]) -> None:
    """Predict with a new model, or read its log, on the inputs listed in `version-inputs`."""
    indices = (run.files.result("version-inputs") or {})["indices"]
    predicted, notes = _predict(run, model, options, indices, "labeled input", report)
    about = {"model": np.array(Path(model).name), "notes": np.array(notes, str)}
    run.files.save_result("version", indices=indices, predicted=predicted, **about)


def add_candidate(
    run: OpenRun, report: ProgressCallback, model: str, options: dict[str, Any], **fields: Any
) -> None:
    """Store a version's predictions. Adding it again under its name changes only its margin."""
    files = run.files
    try:
        everything = np.arange(run.facts.inputs)
        predicted, notes = _predict(run, model, options, everything, "input", report)
    finally:
        candidate_files.drop_model_copies(files)
    new = Candidate(notes=notes, **fields)
    listed = candidate_files.candidates_in(run.row())
    if old := next((each for each in listed if each.name == new.name), None):
        before = candidate_files.load_predictions(files, old.key)[0]
        if changed := int(np.count_nonzero(run.task.gaps(before, predicted))):
            raise InputError(
                f"This run has a version named {new.name!r} already, which answers "
                f"{counted(changed, 'input')} differently. Choose another name, or remove it first."
            )
        new = replace(old, margin=new.margin)
    else:
        trained = trained_inputs(run.queue(), new.trained_on)
        candidate_files.save_predictions(files, new.key, predicted, trained)
    with run.database.write() as connection:
        listed = candidate_files.locked_candidates(connection, run.id)
        by_key = {each.key: each for each in (*listed, new)}
        candidate_files.set_candidates(connection, run.id, list(by_key.values()))


def _predict(
    run: StoredRun,
    model: str,
    options: dict[str, Any],
    indices: np.ndarray,
    which: str,
    report: ProgressCallback,
) -> tuple[np.ndarray, list[str]]:
    """Return a version's predictions in the run's classes, and the notes on how it was read."""
    path, settings, task = run.files.folder / model, run.settings_with(options), run.task
    report("Loading the model", 0, 0)
    if is_prediction_file(path):
        log = read_model_log(path, run.dataset, task, settings)
        log.require_answers(run.dataset, indices, which)
        notes = list(log.notes)
        if outside := np.isin(indices, list(log.predictions.outside)).sum():
            count = counted(int(outside), which)
            notes.append(warning(f"For {count}, {path.name} answers with no class of this run."))
        return task.decided(log.predictions.outputs[indices]), notes
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        loaded, dataset = load_model(path, settings.model), run.open_dataset()
        if not dataset.has_inputs:
            raise InputError(f"This run has no inputs to run {path.name} on. Give its predictions.")
        notes = []
        if not reads_as_prepared(loaded, dataset, settings.data):
            dataset = dataset_for(loaded, dataset, settings.data, Path(scratch))
            notes = list(dataset.notes)
        subject = bind(loaded, dataset, task_for(settings.scoring))
        subject.batch_size = settings.scoring.batch_size or subject.batch_size
        if subject.n_outputs != task.n_outputs:
            raise InputError(
                f"{path.name} has {subject.n_outputs} outputs, and this run's model has "
                f"{task.n_outputs}. Give a version with the same outputs."
            )
        order, remarks = class_order(path.name, subject.class_names, task, may_rename=True)
        parts: list[np.ndarray] = []
        for start in range(0, len(indices), _PART):
            outputs = outputs_of(
                subject,
                indices[start : start + _PART],
                lambda stage, done, _: report(stage, len(parts) * _PART + done, len(indices)),
            )
            parts.append(task.decided(outputs[:, order]))
    return np.concatenate(parts), [*map(warning, warnings_in([*notes, *subject.notes])), *remarks]
