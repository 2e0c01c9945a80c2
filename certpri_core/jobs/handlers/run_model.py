"""The only place where a stored run's model is loaded again."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from weakref import WeakKeyDictionary

from certpri_core.errors import InputError
from certpri_core.io.stored_files import load_arrays
from certpri_core.jobs.second_opinions import check_copies
from certpri_core.options.model_options import earlier_choice
from certpri_core.rankers.context import Ensemble
from certpri_core.rankers.opinion_records import OPINIONS_RESULT, Opinion
from certpri_core.rankers.registry import uses_opinions
from certpri_core.scoring.audit_subject import AuditSubject, ask_model
from certpri_core.scoring.job_setup import OpenedJob, read_log, reopen_job
from certpri_core.scoring.logged_subject import LoggedSubject, logged_in
from certpri_core.store.opinion_files import SourceRow, read_source_list, stored_sources
from certpri_core.store.stored_run import StoredRun
from certpri_core.utils.progress_callback import ProgressCallback

# A job gets a run object of its own, and the jobs of a warm worker share one.
_models: WeakKeyDictionary[StoredRun, OpenedJob] = WeakKeyDictionary()


def open_model(run: StoredRun, report: ProgressCallback) -> OpenedJob:
    if run not in _models:
        with run.files.settled():
            entries = read_source_list(run.files)
        _models[run] = with_opinions(run, load_model(run, report), entries)
    return _models[run]


def load_model(run: StoredRun, report: ProgressCallback) -> OpenedJob:
    """Load the model on the run's inputs, without truth or second opinions."""
    report("Loading the model", 0, 0)
    run.check_copy(run.row().sources["model"])
    run.check_inputs()  # first, so that the model is not blamed for them
    if run.facts.has_model:
        return replace(_reopen(run), class_names=run.facts.class_names)
    subject = _audit_subject(run, report) if run.facts.audit else _logged_subject(run)
    settings = run.settings_with({"scheduler": None}) if run.facts.audit else run.settings
    return OpenedJob(subject, settings, run.facts.class_names)


def _reopen(run: StoredRun) -> OpenedJob:
    """What the preview found stands, though a later CertPri might ask about it."""
    found = {"outputs": run.facts.output_kind} if run.task.has_classes else {}
    settings = run.settings_with(found | {"predict_with": earlier_choice(run.facts.description)})
    model = run.files.folder / run.row().sources["model"]
    return reopen_job(model, run.files.prepared, settings, run.task)


def _audit_subject(run: StoredRun, report: ProgressCallback) -> AuditSubject:
    given = load_arrays(run.files.result_path("given"))["values"]
    if (asked := run.files.result("cues")) is None:
        model = read_log_again(run) if run.facts.is_logged else _reopen(run).subject
        run.files.save_result("cues", **(asked := ask_model(model, given, report)))
    return AuditSubject(given, asked, run.dataset, run.task)


def _logged_subject(run: StoredRun) -> LoggedSubject:
    """A run's stored predictions stand. Only without them is its log read, as it was at first."""
    dataset, facts, task = run.dataset, run.facts, run.task
    with suppress(InputError):
        return LoggedSubject(
            logged_in(run.table()["record"], task, facts.output_kind), dataset, task
        )
    return read_log_again(run)


def read_log_again(run: StoredRun) -> LoggedSubject:
    dataset, facts, log = run.dataset, run.facts, run.row().sources["model"]
    settings = run.settings_with({"columns": [each["setting"] for each in facts.readings[:1]]})
    classes = run.task_as_read().class_names if settings.data.classes else None
    found = read_log(
        run.files.folder / log, dataset if dataset.has_inputs else None, settings, classes
    )
    return LoggedSubject.of(found, dataset, run.task)


def with_opinions(
    run: StoredRun, opened: OpenedJob, entries: list[SourceRow], earlier: Sequence[Opinion] = ()
) -> OpenedJob:
    """Add the training labels and these opinions, which every ranking of the run may use."""
    check_copies(run, entries)
    panels = [
        replace(opened, class_names=run.task_as_read(each.key).class_names)
        .with_opinions([each])
        .panel
        for each in stored_sources(run.files, entries)
    ]
    panel = Ensemble(lambda: [member for each in panels for member in each.members], earlier)
    return replace(opened, train_truth=run.train_truth(), panel=panel)


def keep_model(run: StoredRun, opened: OpenedJob) -> None:
    _models[run] = opened


def queue_unprepared(run: StoredRun) -> bool:
    """Return whether the run still lacks its second opinions or its queue features."""
    needs_opinions = read_source_list(run.files) or uses_opinions(run.settings.ranking.method)
    return lacks_features(run) or bool(needs_opinions and not run.files.has_result(OPINIONS_RESULT))


def lacks_features(run: StoredRun) -> bool:
    return run.policy().order == "learning" and not run.files.signals.exists()
