"""The jobs that run another version of the model: for a retest, or as a candidate."""

from pathlib import Path
from typing import Any

import numpy as np

from certpri_core.errors import InputError
from certpri_core.labeling.open_run import OpenRun
from certpri_core.labeling.training_exports import trained_inputs
from certpri_core.scoring.version_predictions import predict_version
from certpri_core.store import candidate_files
from certpri_core.store.candidate_files import Candidate
from certpri_core.store.stored_run import StoredRun
from certpri_core.utils.phrases import counted
from certpri_core.utils.progress_callback import ProgressCallback


def retest(run: StoredRun, report: ProgressCallback, model: str, options: dict[str, Any]) -> None:
    """Predict with a new model, or read its log, on the inputs listed in `version-inputs`."""
    indices = (run.files.result("version-inputs") or {})["indices"]
    predicted, notes = predict_version(run, model, options, indices, report)
    about = {"model": np.array(Path(model).name), "notes": np.array(notes, str)}
    run.files.save_result("version", indices=indices, predicted=predicted, **about)


def add_candidate(
    run: OpenRun, report: ProgressCallback, model: str, options: dict[str, Any], **fields: Any
) -> None:
    """Store a version's predictions. Adding it again under its name changes only its margin."""
    files = run.files
    try:
        everything = np.arange(run.facts.inputs)
        predicted, notes = predict_version(run, model, options, everything, report)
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
        new = old.asked(new.margin)
    else:
        trained = trained_inputs(run.queue(), new.trained_on)
        candidate_files.save_predictions(files, new.key, predicted, trained)
    with run.database.write() as connection:
        listed = candidate_files.locked_candidates(connection, run.id)
        by_key = {each.key: each for each in (*listed, new)}
        candidate_files.set_candidates(connection, run.id, list(by_key.values()))
