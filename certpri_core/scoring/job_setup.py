"""The loading of a job's model, data, truth and second opinions, and the tests that they fit."""

import shutil
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from certpri_core.annotations.labels.ground_truth import read_truth
from certpri_core.annotations.predictions.logged_predictions import LoggedPredictions
from certpri_core.annotations.predictions.prediction_files import (
    is_prediction_file,
    predictions_as_file,
    read_predictions,
)
from certpri_core.datasets.dataset_loader import array_dataset, open_dataset, prepare_dataset
from certpri_core.datasets.in_memory.input_objects import as_file_or_array
from certpri_core.datasets.prepared.dataset import Dataset
from certpri_core.datasets.shared_types import InputHint
from certpri_core.errors import InputError, warning, warnings_in
from certpri_core.gamma.screen_and_refine import queries_per_input
from certpri_core.models.model import Model
from certpri_core.models.model_loader import load_model
from certpri_core.models.subject import Subject, bind
from certpri_core.options.settings import Settings
from certpri_core.rankers.context import Ensemble, JobResources, RankContext
from certpri_core.rankers.opinion_records import Opinion
from certpri_core.rankers.registry import check_method, uses_gamma
from certpri_core.scoring.expected_predictions import check_expected
from certpri_core.scoring.forward_pass import predict
from certpri_core.scoring.logged_subject import LoggedSubject, write_placeholders
from certpri_core.scoring.opinion_loader import OpinionLoader
from certpri_core.scoring.preset_search import try_presets
from certpri_core.store.opinion_files import OpinionSource, pop_sources
from certpri_core.store.stored_run import PresetResult
from certpri_core.store.uploads import Upload, is_path
from certpri_core.tasks import Task, task_for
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

    @property
    def task(self) -> Task:
        return replace(self.subject.task, class_names=self.class_names)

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
        return replace(self, panel=Ensemble(lambda: list(map(loader.load, sources)), earlier))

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
    report("Loading the model", 0, 0)
    loaded = _load(model, settings)
    if data is None and isinstance(loaded, LoggedPredictions):
        data = write_placeholders(loaded, folder)
        # The settings that name the predictions' columns do not apply to that file.
        columns: dict[str, Any] = {"id_column": None, "truth_column": None, "text_column": "text"}
        settings = replace(settings, data=replace(settings.data, form="text", **columns))
    elif data is None:
        raise InputError("There is no data. Give the inputs, or logged predictions as the model.")
    # No model reads the inputs of logged predictions, so they need no preprocessing.
    hint = InputHint(preprocesses=True) if isinstance(loaded, LoggedPredictions) else loaded.hint
    hint = replace(hint, has_classes=task_for(settings.scoring).has_classes)

    def read(source: Any, name: str, like: Dataset | None = None, **changes: Any) -> Dataset:
        how = replace(settings.data, **changes), hint
        scratch = folder / f"{name}-given"
        source = as_file_or_array(source, scratch, form=settings.data.form, hint=hint)
        if isinstance(source, np.ndarray):
            return array_dataset(source, *how)
        return prepare_dataset(source, folder / name, *how, copy=copy, like=like, report=report)

    def reread(changes: dict[str, Any]) -> Subject:
        shutil.rmtree(folder / _REREAD_FOLDER, ignore_errors=True)
        return _bind(loaded, read(data, _REREAD_FOLDER, **changes), settings)

    report("Reading the data", 0, 0)
    dataset = read(data, "data")
    report("Trying the model on the data", 0, 0)
    subject = _bind(loaded, dataset, settings)

    train = None if settings.data.train is None else read(settings.data.train, "train", dataset)
    own = replace(subject.task, class_names=list(subject.class_names or ()) or None)
    guess = partial(predict, subject)
    truth_of = partial(read_truth, dataset, train, settings.data, own, predict=guess)
    found = truth_of(with_labels=with_truth)
    opened = OpenedJob(
        subject,
        settings,
        found.class_names,
        found.labels,
        train=None if train is None else subject.on(train),
        train_truth=found.train_labels,
        why_no_truth=found.why_not,
        checks=tuple(found.notes),
    )
    if isinstance(loaded, LoggedPredictions) and with_truth and opened.truth is None:
        opened = replace(opened, truth=loaded.truth_of(dataset, opened.task))
    opened = opened.with_opinions([*pop_sources(settings.keywords()), *opinions])
    check_method(settings.ranking.method, opened.means)
    presets: list[PresetResult] = []
    notes: list[str] = []
    if settings.checks.expect is not None:
        notes = check_expected(subject, opened.task, settings, reread, report)
    elif not isinstance(loaded, LoggedPredictions) and _preprocessing_is_open(loaded, dataset):
        with suppress(InputError):  # a ranking needs no truth, so none that misfits may stop it
            found = found if with_truth else truth_of(with_labels=True)
        presets, notes = try_presets(subject, found.labels, report)
    return replace(opened, checks=(*opened.checks, *notes), presets=tuple(presets))


def reopen_job(model: Path, folder: Path, settings: Settings) -> OpenedJob:
    """Load the model on data that `open_job` prepared. The caller adds names and truth."""
    subject = _bind(_load(model, settings), open_dataset(folder / "data"), settings)
    train = subject.on(open_dataset(folder / "train")) if (folder / "train").exists() else None
    return OpenedJob(subject, settings, None, train=train)


def _load(model: Any, settings: Settings) -> Model | LoggedPredictions:
    if is_path(model) and is_prediction_file(Path(model)):
        return read_predictions(Path(model), settings.data, settings.model.output_key)
    return load_model(Path(model) if is_path(model) else model, settings.model)


def _bind(loaded: Model | LoggedPredictions, dataset: Dataset, settings: Settings) -> Subject:
    if isinstance(loaded, LoggedPredictions):
        return LoggedSubject(loaded, dataset, settings)
    subject = bind(loaded, dataset, task_for(settings.scoring))
    subject.batch_size = settings.scoring.batch_size or subject.batch_size
    return subject


def _preprocessing_is_open(model: Model, dataset: Dataset) -> bool:
    """A plain function may charge for each query, so it gets none beyond those announced."""
    is_function = model.opaque and not isinstance(model.source, Path)
    stated = model.hint.preprocesses or model.hint.steps is not None
    return dataset.form == "image" and not (stated or is_function)
