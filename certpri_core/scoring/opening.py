"""From a user's files to a model bound to its inputs."""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from certpri_core.datasets.base import Dataset, InputHint
from certpri_core.datasets.labels.truth import class_names_for, load_truth, why_no_truth
from certpri_core.datasets.loading import array_dataset, open_dataset, prepare_dataset
from certpri_core.errors import InputError
from certpri_core.labeling.scheme import Scheme
from certpri_core.models.base import Subject
from certpri_core.models.binding import bind
from certpri_core.models.loading import load_model
from certpri_core.movement.passes import queries_per_input
from certpri_core.options.settings import Settings
from certpri_core.progress import Report, silent
from certpri_core.rankers.registry import check_method, uses_gamma
from certpri_core.store.intake import is_path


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
    def scheme(self) -> Scheme:
        regression = self.subject.task == "regression"
        tolerance = self.settings.scoring.bug_tolerance
        return Scheme(regression, self.subject.n_outputs, self.class_names, tolerance)

    @property
    def notes(self) -> list[str]:
        return [
            *self.subject.dataset.notes,
            *self.subject.notes,
            *filter(None, [self.why_no_truth]),
        ]

    def check_method(self, method: str) -> None:
        check_method(
            method,
            task=self.subject.task,
            black_box=self.subject.black_box,
            has_train=self.train is not None,
            has_train_truth=self.train_truth is not None,
        )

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
    reader = _Reader(folder, settings, loaded.hint, copy, report)
    report("Reading the data", 0, 0)
    dataset = reader.read(data, "data")
    report("Trying the model on the data", 0, 0)
    subject = bind(loaded, dataset, settings.scoring.task)

    options, names = settings.data, _class_names(subject, settings)
    shape: dict[str, Any] = {
        "task": subject.task,
        "n_outputs": subject.n_outputs,
        "class_names": names,
    }
    truth = load_truth(dataset, options, **shape) if with_truth else None
    why_not = why_no_truth(dataset, options, **shape) if with_truth and truth is None else None
    opened = Opened(subject, settings, names, truth, why_no_truth=why_not)
    if options.train is not None:
        train = reader.read(options.train, "train", like=dataset)
        labels = load_truth(train, options, **shape)
        opened = replace(opened, train=subject.on(train), train_truth=labels)
    opened.check_method(settings.ranking.method)
    return opened


def reopen_job(model: Path, folder: Path, settings: Settings) -> Opened:
    """The model on data that `open_job` prepared. Names and truth are the caller's to add."""
    loaded = load_model(model, settings.model)
    subject = bind(loaded, open_dataset(folder / "data"), settings.scoring.task)
    train = subject.on(open_dataset(folder / "train")) if (folder / "train").exists() else None
    return Opened(subject, settings, None, train=train)


@dataclass(frozen=True)
class _Reader:
    folder: Path
    settings: Settings
    hint: InputHint
    copy: bool
    report: Report

    def read(self, source: Any, name: str, like: Dataset | None = None) -> Dataset:
        if not is_path(source):
            return array_dataset(_as_array(source), self.settings.data, self.hint)
        return prepare_dataset(
            Path(source),
            self.folder / name,
            self.settings.data,
            self.hint,
            copy=self.copy,
            like=like,
            report=self.report,
        )


def _class_names(subject: Subject, settings: Settings) -> list[str] | None:
    if subject.task == "regression":
        return None
    if subject.class_names and not settings.data.classes:  # the model knows its own order
        return list(subject.class_names)
    return class_names_for(subject.dataset, settings.data, subject.n_outputs)


def _as_array(values: Any) -> np.ndarray:
    if isinstance(values, torch.Tensor):
        values = values.detach().cpu()
        return (values.float() if values.dtype == torch.bfloat16 else values).numpy()
    with suppress(ValueError, TypeError, RuntimeError):
        array = np.asanyarray(values)
        if array.dtype != object:
            return array
    raise InputError(
        f"The inputs, a {type(values).__name__}, do not make one array of numbers. "
        "Stack them into a tensor or an array, with one input a row."
    )


def save_in_memory(name: str, value: Any, folder: Path) -> Path:
    """Write what a script passed in place of a file: class names, labels or inputs."""
    folder.mkdir(parents=True, exist_ok=True)
    if name == "classes":
        path = folder / "classes.txt"
        path.write_text("".join(f"{item}\n" for item in value), encoding="utf-8")
    else:
        path = folder / f"{name}.npy"
        np.save(path, _as_array(value), allow_pickle=False)
    return path
