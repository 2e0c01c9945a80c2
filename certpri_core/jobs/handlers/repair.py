"""The steps by which the scoring job rebuilds a run's damaged files. None touches a label."""

import shutil
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from certpri_core.analysis.slices.attributes.attribute_table import save_metadata
from certpri_core.annotations.labels.ground_truth import read_truth
from certpri_core.datasets.prepared.input_ids import rebuild_lookup
from certpri_core.errors import InputError, warn_of, warning
from certpri_core.jobs.damage import UNCHANGED, Damage, Part, find_damage
from certpri_core.jobs.handlers.run_model import load_model, read_log_again
from certpri_core.rankers.opinion_records import OPINIONS_RESULT
from certpri_core.scoring.forward_pass import predict
from certpri_core.store.checkpoint_file import CheckpointFile, drop_refining
from certpri_core.store.opinion_files import write_source_list
from certpri_core.store.stored_run import StoredRun
from certpri_core.utils.phrases import quoted
from certpri_core.utils.progress_callback import ProgressCallback

_NEED_NO_MODEL = (Part.ID_LOOKUP, Part.RESULT, Part.METADATA)
_NEEDED_BY_THE_MODEL = (Part.MODEL, Part.INPUTS, Part.OPINION_COPY)


def clear_damage(run: StoredRun, report: ProgressCallback) -> set[Part]:
    """Mend or remove what is damaged, so that scoring makes it anew. Return those parts."""
    parts = set()
    # Mending one file may bring the next to light.
    while found := [each for each in find_damage(run) if each.part in _NEED_NO_MODEL]:
        _clear(run, found[0])
        parts.add(found[0].part)
    damage = find_damage(run)
    refuse_lost([each for each in damage if each.part in _NEEDED_BY_THE_MODEL])
    if lost := {each.path for each in damage if each.part is Part.TRUTH}:
        _read_truth_again(run, lost, report)
        refuse_lost([each for each in find_damage(run) if each.path.stem == "train-truth"])
    for each in damage:
        _clear(run, each)
    return parts | {each.part for each in damage}


def refuse_lost(damage: list[Damage]) -> None:
    if damage:
        raise InputError("\n".join([*(each.as_lost() for each in damage), UNCHANGED]))


def check_predictions(run: StoredRun, table: np.ndarray) -> None:
    """Refuse new scores that contradict the predictions by which labels were judged."""
    for row in run.served():
        old, new = row.predicted, run.task.prediction(table["record"][row.input_index])
        if old != new and (new is None or run.task.differ(old, new)):
            CheckpointFile(run.files.checkpoints, "screen").drop()
            raise InputError(
                f"The scores cannot be rebuilt: the model now predicts {new} for the input "
                f"{quoted(row.input_id)}, where it predicted {old}. Restore {run.files.folder} "
                "from a backup, or export the labels and import them into a new run."
            )


def _clear(run: StoredRun, damage: Damage) -> None:
    files, part = run.files, damage.part
    if part is Part.ID_LOOKUP:
        rebuild_lookup(damage.path.parent)
    elif part in (Part.RESULT, Part.PLAN):
        damage.path.unlink(missing_ok=True)
    elif part is Part.ANSWERS:
        run.save_outside(read_log_again(run).logged.outside)
    elif part is Part.METADATA:
        save_metadata(files, [])
    elif part is Part.SCREENING:
        CheckpointFile(files.checkpoints, "screen").drop()
    elif part is Part.REFINING:
        drop_refining(files.checkpoints)
    elif part is Part.ATTRIBUTES:
        shutil.rmtree(files.attributes)
    elif part in (Part.FEATURES, Part.OPINIONS, Part.OPINION_LIST):
        shutil.rmtree(files.signals, ignore_errors=True)  # the features build on the opinions
        if part is not Part.FEATURES:
            files.drop_result(OPINIONS_RESULT)
        if part is Part.OPINION_LIST:
            write_source_list(files, [])
    if part in (Part.METADATA, Part.OPINION_LIST):
        warn_of([warning(damage.as_lost())])


def _read_truth_again(run: StoredRun, lost: set[Path], report: ProgressCallback) -> None:
    """Only truth that came with the inputs is read, as a separate file may have changed since."""
    subject, given = load_model(run, report).subject, run.settings.data
    dataset, guess = subject.dataset, partial(predict, subject)
    if given.classes and dataset.class_names:  # the list may have overruled the data's own names
        return
    options = replace(given, classes=None, truth=None, train_truth=None)
    task = run.task_as_read()
    with suppress(InputError):  # the job ends by naming what is still damaged
        found = read_truth(dataset, run.training_set(), options, task, predict=guess)
        for name, values, file in (
            ("truth", found.labels, given.truth),
            ("train-truth", found.train_labels, given.train_truth),
        ):
            is_same = file is None and found.class_names == task.class_names
            if run.files.result_path(name) in lost and values is not None and is_same:
                run.files.save_result(name, values=values)
