"""From a user's files to a model bound to its inputs."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from certpri_core.datasets.loading import array_dataset, open_dataset, prepare_dataset
from certpri_core.datasets.prepared.dataset import Dataset
from certpri_core.models.binding import Subject, bind
from certpri_core.models.loading import load_model
from certpri_core.movement.passes import queries_per_input
from certpri_core.options.settings import Settings
from certpri_core.progress import Report, silent
from certpri_core.rankers.context import Means, RankContext
from certpri_core.rankers.registry import check_method, uses_gamma
from certpri_core.store.intake import as_array, is_path
from certpri_core.tasks import Task, task_for
from certpri_core.truth import class_names_for, load_truth, why_no_truth


@dataclass(frozen=True)
class Opened:
    subject: Subject
    settings: Settings
    class_names: list[str] | None
    truth: np.ndarray | None = None
    train: Subject | None = None
    train_truth: np.ndarray | None = None
    why_no_truth: str | None = None  # if the data seemed to hold truth that did not fit

    @property
    def task(self) -> Task:
        return replace(self.subject.task, class_names=self.class_names)

    @property
    def notes(self) -> list[str]:
        return [
            *self.subject.dataset.notes,
            *self.subject.notes,
            *filter(None, [self.why_no_truth]),
        ]

    def context(self, scores: np.ndarray, report: Report = silent) -> RankContext:
        seed = self.settings.scoring.seed
        return RankContext(self.subject, scores, seed, self.train, self.train_truth, report)

    @property
    def means(self) -> Means:
        return self.context(np.empty(0)).means

    def queries(self) -> int | None:
        """How many inputs the two passes will send to a black box."""
        if not self.subject.black_box:
            return None
        screen, refine = queries_per_input(self.subject, self.settings.scoring)
        inputs = len(self.subject.dataset)
        return screen * inputs + refine * refine_count(self.settings, inputs)


def refine_count(settings: Settings, inputs: int) -> int:
    """A baseline's order does not depend on γ_L, so its inputs are refined only on demand."""
    return settings.ranking.refine_count(inputs) if uses_gamma(settings.ranking.method) else 0


def open_job(
    model: Any,
    data: Any,
    folder: Path,
    settings: Settings,
    *,
    copy: bool = False,
    with_truth: bool = True,
    report: Report = silent,
) -> Opened:
    """Load a model and data, each a path or an object, and check that they fit.

    Files are prepared under `folder`. With `copy`, it then holds all that `reopen_job` needs.
    """
    report("Loading the model", 0, 0)
    loaded = load_model(Path(model) if is_path(model) else model, settings.model)
    folder.mkdir(parents=True, exist_ok=True)

    def read(source: Any, name: str, like: Dataset | None = None) -> Dataset:
        how = settings.data, loaded.hint
        if not is_path(source):
            return array_dataset(as_array(source), *how)
        return prepare_dataset(source, folder / name, *how, copy=copy, like=like, report=report)

    report("Reading the data", 0, 0)
    dataset = read(data, "data")
    report("Trying the model on the data", 0, 0)
    subject = bind(loaded, dataset, task_for(settings.scoring))

    options, names = settings.data, _class_names(subject, settings)
    task = replace(subject.task, class_names=names)
    truth = load_truth(dataset, options, task) if with_truth else None
    why_not = why_no_truth(dataset, options, task) if with_truth and truth is None else None
    opened = Opened(subject, settings, names, truth, why_no_truth=why_not)
    if options.train is not None:
        train = read(options.train, "train", like=dataset)
        labels = load_truth(train, options, task)
        opened = replace(opened, train=subject.on(train), train_truth=labels)
    check_method(settings.ranking.method, opened.means)
    return opened


def reopen_job(model: Path, folder: Path, settings: Settings) -> Opened:
    """The model on data that `open_job` prepared. Names and truth are the caller's to add."""
    loaded = load_model(model, settings.model)
    subject = bind(loaded, open_dataset(folder / "data"), task_for(settings.scoring))
    train = subject.on(open_dataset(folder / "train")) if (folder / "train").exists() else None
    return Opened(subject, settings, None, train=train)


def _class_names(subject: Subject, settings: Settings) -> list[str] | None:
    if not subject.task.has_classes:
        return None
    if subject.class_names and not settings.data.classes:  # the model knows its own order
        return list(subject.class_names)
    return class_names_for(subject.dataset, settings.data, subject.n_outputs)
