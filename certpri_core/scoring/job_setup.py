"""The loading of a job's model, data, truth and second opinions, and the tests that they fit."""

import shutil
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from certpri_core.annotations.labels.class_lists import distinct_names, read_classes
from certpri_core.annotations.labels.ground_truth import read_truth
from certpri_core.annotations.predictions.prediction_files import (
    LoggedPredictions,
    is_prediction_file,
    predictions_as_file,
    read_model_log,
)
from certpri_core.annotations.reader.readings import Reading
from certpri_core.datasets.dataset_loader import array_dataset, open_dataset, prepare_dataset
from certpri_core.datasets.in_memory.input_objects import as_file_or_array
from certpri_core.datasets.placeholders import prepare_placeholders
from certpri_core.datasets.prepared.dataset import Dataset
from certpri_core.datasets.shared_types import InputHint
from certpri_core.errors import InputError, warning, warnings_in
from certpri_core.gamma.screen_and_refine import queries_per_input
from certpri_core.models.model import Model
from certpri_core.models.model_loader import load_model
from certpri_core.models.subject import Subject, bind
from certpri_core.options.column_settings import addressed
from certpri_core.options.settings import Settings
from certpri_core.options.unused_settings import unused_settings
from certpri_core.rankers.context import Ensemble, JobResources, RankContext
from certpri_core.rankers.opinion_records import Opinion
from certpri_core.rankers.registry import check_method, uses_gamma
from certpri_core.scoring.expected_predictions import check_expected
from certpri_core.scoring.forward_pass import predict
from certpri_core.scoring.logged_subject import LoggedSubject
from certpri_core.scoring.opinion_loader import OpinionLoader
from certpri_core.scoring.positive_class import check_lone_score, with_positive
from certpri_core.scoring.preset_search import try_presets
from certpri_core.store.opinion_files import OpinionSource, pop_sources
from certpri_core.store.stored_run import PresetResult
from certpri_core.store.uploads import Upload, is_log, is_path
from certpri_core.tasks import Task, task_for
from certpri_core.utils.phrases import listing
from certpri_core.utils.progress_callback import ProgressCallback, silent

_REREAD_FOLDER = "trial"  # where the data is prepared under other settings


@dataclass(frozen=True)
class OpenedJob:
    """A model bound to its inputs, with all else that a job was given."""

    subject: Subject
    settings: Settings
    class_names: list[str] | None
    truth: np.ndarray | None = None
    train: Subject | None = None
    train_truth: np.ndarray | None = None
    why_no_truth: str | None = None  # if the data seemed to hold truth that did not fit
    checks: tuple[str, ...] = ()  # notes on the truth, expected predictions and presets
    presets: tuple[PresetResult, ...] = ()
    panel: Ensemble = field(default_factory=Ensemble)
    readings: tuple[Reading, ...] = ()  # how each table about the inputs was read
    opinion_readings: list[Reading] = field(default_factory=list)  # filled in as they are loaded

    @property
    def task(self) -> Task:
        return replace(self.subject.task, class_names=self.class_names)

    @property
    def outside(self) -> dict[int, str]:
        """The logged answers that are no class, by their input."""
        return self.subject.logged.outside if isinstance(self.subject, LoggedSubject) else {}

    @property
    def notes(self) -> list[str]:
        training = warnings_in(self.train.dataset.notes) if self.train else []
        return [
            *self.subject.dataset.notes,
            *(warning(f"In the training set: {sentence}") for sentence in training),
            *self.subject.notes,
            *filter(None, [self.why_no_truth]),
            *self.checks,
            *self.panel.notes,
        ]

    @property
    def assumptions(self) -> list[str]:
        """The notes on choices that change the predictions or the truth.

        The others tell how the model is run: its speed-ups, its checks, and where γ_L moves.
        """
        subject = self.subject
        if isinstance(subject, LoggedSubject):
            return self.notes
        model, space = subject.model, subject.engine.space
        chosen = {
            *model.notes,  # such as the weights that were loaded
            *(model.reader.remarks(subject.dataset) if model.reader else ()),
            *getattr(space.head, "notes", ()),  # the output that is used
            *(() if subject.moves else space.notes),  # why there is no γ_L
        }
        return [note for note in self.notes if note in chosen or note not in subject.notes]

    def context(self, scores: np.ndarray, report: ProgressCallback = silent) -> RankContext:
        seed = self.settings.scoring.seed
        training = self.train, self.train_truth
        return RankContext(self.subject, scores, seed, *training, report, self.panel)

    def with_opinions(
        self, sources: Sequence[OpinionSource], earlier: Sequence[Opinion] = ()
    ) -> "OpenedJob":
        """Return the job with these opinions, none of which is loaded until it is needed."""
        train = None if self.train is None else self.train.dataset
        loader = OpinionLoader(self.subject.dataset, train, self.task, self.settings)
        panel = Ensemble(lambda: list(map(loader.load, sources)), earlier)
        return replace(self, panel=panel, opinion_readings=loader.readings)

    @property
    def means(self) -> JobResources:
        return self.context(np.empty(0)).means

    @property
    def refine_count(self) -> int:
        """A baseline's order does not depend on γ_L, so its inputs are refined only on demand."""
        ranking = self.settings.ranking
        wanted = self.subject.moves and uses_gamma(ranking.method)
        return ranking.refine_count(len(self.subject.dataset)) if wanted else 0

    def queries(self) -> int | None:
        """Return how many inputs the two passes will send to a black box."""
        if not (self.subject.black_box and self.subject.moves):
            return None
        screen, refine = queries_per_input(self.subject, self.settings.scoring)
        return screen * len(self.subject.dataset) + refine * self.refine_count


def open_job(
    model: Any,
    data: Any,
    folder: Path,
    settings: Settings,
    *,
    copy: bool = False,
    with_truth: bool = True,
    opinions: Sequence[OpinionSource] = (),
    report: ProgressCallback = silent,
) -> OpenedJob:
    """Load a model and data, each a path or an object, and check that they fit.

    Files are prepared under `folder`. With `copy`, it then holds all that `reopen_job` needs.
    """
    folder.mkdir(parents=True, exist_ok=True)
    if saved := predictions_as_file(model):
        model = Upload(*saved).save(folder / "logged")
    if is_path(data) and is_path(model) and Path(data) == Path(model):
        data = None
    is_logged = is_path(model) and is_prediction_file(Path(model))
    if data is None and not is_logged:
        raise InputError("There is no data. Give the inputs, or logged predictions as the model.")
    sources = [*pop_sources(settings.keywords()), *opinions]
    settings = _with_columns_addressed(settings, Path(model) if is_logged else None, sources)
    report("Loading the model", 0, 0)
    loaded = None if is_logged else _load(model, settings)
    # No model reads the inputs of logged predictions, so they need no preprocessing.
    hint = InputHint(preprocesses=True) if loaded is None else loaded.hint
    hint = replace(hint, has_classes=task_for(settings.scoring).has_classes)

    def read(source: Any, name: str, like: Dataset | None = None, **changes: Any) -> Dataset:
        how = replace(settings.data, **changes), hint
        scratch = folder / f"{name}-given"
        source = as_file_or_array(source, scratch, form=settings.data.form, hint=hint)
        if isinstance(source, np.ndarray):
            return array_dataset(source, *how)
        return prepare_dataset(source, folder / name, *how, copy=copy, like=like, report=report)

    def reread(changes: dict[str, Any]) -> Subject:
        if loaded is None:
            raise InputError("No setting changes logged predictions.")
        shutil.rmtree(folder / _REREAD_FOLDER, ignore_errors=True)
        again = _bind(loaded, read(data, _REREAD_FOLDER, **changes), settings)
        again.decide_as(subject.task)
        return again

    report("Reading the data", 0, 0)
    log = None
    if loaded is None:
        inputs = None if data is None else read(data, "data")
        log = read_log(Path(model), inputs, settings, _listed_classes(settings))
        dataset = inputs or prepare_placeholders(
            log.ids, len(log.covered), folder / "data", settings.data
        )
        subject: Subject = LoggedSubject.of(log, dataset, task_for(settings.scoring))
    else:
        dataset = read(data, "data")
        report("Trying the model on the data", 0, 0)
        subject = _bind(loaded, dataset, settings)

    train = None if settings.data.train is None else read(settings.data.train, "train", dataset)
    own = replace(subject.task, class_names=list(subject.class_names or ()) or None)
    guess = partial(predict, subject)
    truth_of = partial(
        read_truth,
        dataset,
        train,
        settings.data,
        own,
        predict=guess,
        logged=log.truth if log else None,
    )
    found = truth_of(with_labels=with_truth)
    has_scores = log is None or log.predictions.confidence is None
    task, decision = with_positive(
        replace(own, class_names=found.class_names), has_scores=has_scores
    )
    subject.decide_as(task)
    lone = (
        ""
        if subject.output_kind in ("sigmoid", "logit") and task.n_outputs == 2 and task.one_class
        else None
    )
    decision += check_lone_score(log.predictions.unplaced if log else lone, task)
    decision += _shown_predictions(log.reading, dataset) if log else []
    form = None if data is None else dataset.form
    has_model = loaded is not None or not all(is_log(each.given) for each in sources)
    is_array = dataset.manifest.container == "array"
    decision += unused_settings(settings, form, has_model=has_model, is_array=is_array)
    opened = OpenedJob(
        subject,
        settings,
        found.class_names,
        found.labels,
        train=None if train is None else subject.on(train),
        train_truth=found.train_labels,
        why_no_truth=found.why_not,
        checks=(*found.notes, *decision),
        readings=(*([log.reading] if log else ()), *found.readings),
    ).with_opinions(sources)
    check_method(settings.ranking.method, opened.means)
    presets: list[PresetResult] = []
    notes: list[str] = []
    if settings.checks.expect is not None:
        notes, reading = check_expected(subject, opened.task, settings, reread, report)
        opened = replace(opened, readings=(*opened.readings, reading))
    elif loaded is not None and _preprocessing_is_open(loaded, dataset):
        with suppress(InputError):  # a ranking needs no truth, so none that misfits may stop it
            found = found if with_truth else truth_of(with_labels=True)
        presets, notes = try_presets(subject, found.labels, report)
    return replace(opened, checks=(*opened.checks, *notes), presets=tuple(presets))


def reopen_job(model: Path, folder: Path, settings: Settings, task: Task) -> OpenedJob:
    """Load the model on data that `open_job` prepared. The caller adds names and truth."""
    subject = _bind(_load(model, settings), open_dataset(folder / "data"), settings)
    subject.decide_as(task)
    train = subject.on(open_dataset(folder / "train")) if (folder / "train").exists() else None
    return OpenedJob(subject, settings, None, train=train)


def read_log(
    path: Path, dataset: Dataset | None, settings: Settings, classes: list[str] | None
) -> LoggedPredictions:
    """Read the log that stands in for the model. `classes` are those of the class list."""
    task = task_for(settings.scoring, len(classes or ()), classes)
    return read_model_log(path, dataset, task, settings)


def _shown_predictions(log: Reading, dataset: Dataset) -> list[str]:
    """Warn where the data's own table has the log's columns, as when one file is both."""
    own = {name for role in ("scores", "answer", "confidence") for name in log.roles.get(role, ())}
    cells = dataset.original(0) if dataset.form == "table" else None
    if not (shown := [name for name in cells if name in own] if isinstance(cells, dict) else []):
        return []
    problem = f"Labelers would see the model's output in the data's columns {listing(shown)}"
    return [warning(f"{problem}, even when blind. Hide them with --ignore-columns.")]


def _listed_classes(settings: Settings) -> list[str] | None:
    if not (settings.data.classes and task_for(settings.scoring).has_classes):
        return None
    return distinct_names(read_classes(Path(settings.data.classes), settings.data).names)


def _with_columns_addressed(
    settings: Settings, log: Path | None, opinions: Sequence[OpinionSource]
) -> Settings:
    """Make each `columns` setting name its table, and refuse one that fits none."""
    given = settings.keywords()
    paths = [(name, given[name]) for name in ("truth", "train_truth", "expect", "metadata")]
    paths += [("", log)]
    for each in opinions:
        if not is_path(each.given) or is_prediction_file(Path(each.given)):
            name = Path(each.given if is_path(each.given) else each.name)
            paths.append(("embeddings" if each.embeds else "second_opinion", name))
    tables = [(setting, Path(path).name) for setting, path in paths if path is not None]
    columns = addressed(settings.data.columns, tables)
    return replace(settings, data=replace(settings.data, columns=columns))


def _load(model: Any, settings: Settings) -> Model:
    return load_model(Path(model) if is_path(model) else model, settings.model)


def _bind(loaded: Model, dataset: Dataset, settings: Settings) -> Subject:
    subject = bind(loaded, dataset, task_for(settings.scoring))
    subject.batch_size = settings.scoring.batch_size or subject.batch_size
    return subject


def _preprocessing_is_open(model: Model, dataset: Dataset) -> bool:
    """A plain function may charge for each query, so it gets none beyond those announced."""
    is_function = model.opaque and not isinstance(model.source, Path)
    stated = model.hint.preprocesses or model.hint.steps is not None
    return dataset.form == "image" and not (stated or is_function)
