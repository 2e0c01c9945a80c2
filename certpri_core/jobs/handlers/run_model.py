"""The only place where a stored run's model is loaded again."""

from dataclasses import replace
from weakref import WeakKeyDictionary

from certpri_core.scoring.job_setup import OpenedJob, reopen_job
from certpri_core.store.opinion_files import stored_sources
from certpri_core.store.stored_run import StoredRun
from certpri_core.utils.progress_callback import ProgressCallback

# A job gets a run object of its own, and the jobs of a warm worker share one.
_models: WeakKeyDictionary[StoredRun, OpenedJob] = WeakKeyDictionary()


def open_model(run: StoredRun, report: ProgressCallback) -> OpenedJob:
    if run not in _models:
        report("Loading the model", 0, 0)
        model = run.files.folder / run.row().sources["model"]
        # What the preview found stands, though a later CertPri might ask about it.
        known = run.task.has_classes and run.facts.has_model
        settings = run.settings_with({"outputs": run.facts.output_kind} if known else {})
        _models[run] = replace(
            reopen_job(model, run.files.prepared, settings),
            class_names=run.facts.class_names,
            train_truth=run.train_truth(),
        ).with_opinions(stored_sources(run.files))
    return _models[run]


def keep_model(run: StoredRun, opened: OpenedJob) -> None:
    _models[run] = opened
