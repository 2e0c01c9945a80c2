"""Run another version of a run's model, or read its log, and answer in the run's classes."""

import tempfile
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from certpri_core.annotations.predictions.prediction_files import is_prediction_file, read_model_log
from certpri_core.annotations.reader.classes import class_order
from certpri_core.datasets.prepared.dataset import Dataset
from certpri_core.errors import InputError, warning, warnings_in
from certpri_core.models.model_loader import load_model
from certpri_core.models.subject import bind
from certpri_core.options.settings import Settings
from certpri_core.scoring.forward_pass import outputs_of
from certpri_core.scoring.other_models import dataset_for, reads_as_prepared
from certpri_core.scoring.positive_class import check_lone_score, with_threshold
from certpri_core.store.stored_run import StoredRun
from certpri_core.tasks import Task, task_for
from certpri_core.utils.phrases import counted, listing
from certpri_core.utils.progress_callback import ProgressCallback

_PART = 65_536  # inputs whose outputs are in memory at once
_OWN_RUN = "Give a version with other classes a run of its own, with --labels-from."


def predict_version(
    run: StoredRun,
    model: str,
    options: dict[str, Any],
    indices: np.ndarray,
    report: ProgressCallback,
) -> tuple[np.ndarray, list[str]]:
    """Return the predictions for these inputs, and the notes on how the version was read."""
    names = (options := dict(options)).pop("class_names", None)
    path, settings = run.files.folder / model, run.settings_with(options)
    task = replace(run.task, options=settings.scoring)
    is_given, unused = options.get("threshold") is not None, list[str]()
    if is_given:
        task, unused = with_threshold(task, has_scores=True)
    report("Loading the model", 0, 0)
    if is_prediction_file(path):
        predicted, notes = _from_log(path, run.dataset, task, names, settings, indices, is_given)
        return predicted, [*unused, *notes]
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        loaded, dataset, notes = load_model(path, settings.model), run.open_dataset(), []
        if not dataset.has_inputs:
            raise InputError("This run has no inputs to run a model on. Give its predictions.")
        if not reads_as_prepared(loaded, dataset, settings.data):
            dataset = dataset_for(loaded, dataset, settings.data, Path(scratch))
            notes = dataset.notes
        subject = bind(loaded, dataset, task_for(settings.scoring))
        subject.batch_size = settings.scoring.batch_size or subject.batch_size
        if subject.n_outputs != task.n_outputs:
            raise InputError(
                f"The new version has {subject.n_outputs} outputs, and this run's model has "
                f"{task.n_outputs}. {_OWN_RUN}"
            )
        if loaded.own_rule and not is_given:  # that rule is part of the version
            task = replace(task, threshold=None)
        names, parts = names or subject.class_names, list[np.ndarray]()
        order, remarks = class_order(path.name, names, task, may_rename=True)
        subject.decide_as(_in_own_order(task, order))
        for start in range(0, len(indices), _PART):
            outputs = outputs_of(
                subject,
                indices[start : start + _PART],
                lambda stage, done, _: report(stage, len(parts) * _PART + done, len(indices)),
            )
            parts.append(task.decided(outputs[:, order]))
    predicted = np.concatenate(parts)
    if task.one_class and not names:
        predicted, remarks = _numbered(
            predicted, task, task.predictions(run.table()["record"][indices])
        )
    return predicted, [*map(warning, warnings_in([*notes, *subject.notes])), *unused, *remarks]


def _from_log(
    path: Path,
    dataset: Dataset,
    task: Task,
    names: list[str] | None,
    settings: Settings,
    indices: np.ndarray,
    is_given: bool,
) -> tuple[np.ndarray, list[str]]:
    """Stated answers stand, unless a threshold `is_given` for this very version."""
    order, notes = class_order(path.name, names, task, may_rename=True)
    try:
        log = read_model_log(
            path, dataset, replace(task, class_names=names or task.class_names), settings
        )
    except InputError:
        _refuse_added_classes(path, dataset, task, settings)
        raise
    if len(log.reading.columns) > sum(map(len, log.roles.values())):
        _refuse_added_classes(path, dataset, task, settings)
    which = "input" if len(indices) == len(dataset) else "labeled input"
    log.require_answers(dataset, indices, which)
    if outside := int(np.isin(indices, list(log.predictions.outside)).sum()):
        sentence = f"For {counted(outside, which)}, {path.name} answers with no class of this run."
        notes.append(warning(f"{sentence} Those count as wrong."))
    found = log.predictions
    notes += check_lone_score(
        found.unplaced, _in_own_order(replace(task, class_names=names or task.class_names), order)
    )
    if is_given or found.moved is None:
        found = found.from_threshold(_in_own_order(task, order), path.name)
    return task.decided(found.outputs[indices][:, order]), [*log.notes, *notes]


def _in_own_order(task: Task, order: np.ndarray) -> Task:
    return task if task.positive is None else replace(task, positive=int(order[task.positive]))


def _refuse_added_classes(path: Path, dataset: Dataset, task: Task, settings: Settings) -> None:
    """Read in the run's classes, a log's scores for further ones would be dropped."""
    own: set[str] = set()
    with suppress(InputError):
        log = read_model_log(path, dataset, task_for(settings.scoring), settings)
        own = {*(log.predictions.class_names or ())} if log.roles.get("scores") else own
    if task.class_names and own > {*task.class_names}:
        added = listing(sorted(own - {*task.class_names}))
        raise InputError(
            f"{path.name} also scores {added}, which no label of this run can name. {_OWN_RUN} If "
            "that is no class, list the scores with --columns."
        )


def _numbered(predicted: np.ndarray, task: Task, own: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Read unnamed outputs, where the run's classes are 0, 1, 10, 2 and so forth.

    Output 2 may then be the third class or the class 2, and the run's `own` predictions tell.
    """
    numbers, names = list(map(str, range(task.n_outputs))), task.class_names or []
    if names == numbers or {*names} != {*numbers}:
        return predicted, []
    by_value = np.where(
        predicted < 0, predicted, np.array(list(map(names.index, numbers)))[predicted]
    )
    is_by_value = (by_value == own).sum() > (predicted == own).sum()
    sentence = (
        f"The new version's outputs are read as {listing(numbers if is_by_value else names, 4)}, "
        "since it then agrees most with this run's model. List its classes (--classes) to be sure."
    )
    return by_value if is_by_value else predicted, [warning(sentence)]
