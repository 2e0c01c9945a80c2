"""The loading of added second opinions, with tests that they fit the model and its inputs."""

import shutil
import tempfile
import weakref
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from certpri_core.annotations.predictions.logged_predictions import BARE
from certpri_core.annotations.predictions.prediction_files import (
    LoggedPredictions,
    is_prediction_file,
    read_predictions,
)
from certpri_core.annotations.reader.classes import class_order
from certpri_core.annotations.reader.readings import Reading
from certpri_core.datasets.prepared.dataset import Dataset
from certpri_core.errors import InputError, routine_notes, warning, warnings_in
from certpri_core.io import limits
from certpri_core.io.array_files import single_array
from certpri_core.io.streams import check_is_file
from certpri_core.models.encoders import embed, open_encoder, with_own_preprocessing
from certpri_core.models.model import Model
from certpri_core.models.model_loader import load_model
from certpri_core.models.subject import Subject, bind
from certpri_core.options.data_options import DataOptions
from certpri_core.options.model_options import ModelOptions
from certpri_core.options.settings import Settings
from certpri_core.rankers.context import Ensemble, EnsembleMember, RankContext
from certpri_core.rankers.ensemble.agreement import (
    chunks,
    opinion_from_answers,
    opinion_from_outputs,
)
from certpri_core.rankers.opinion_records import MODEL, Opinion
from certpri_core.rankers.registry import uses_opinions
from certpri_core.scoring.forward_pass import outputs_of
from certpri_core.scoring.other_models import dataset_for
from certpri_core.store.opinion_files import OpinionSource, as_file
from certpri_core.store.uploads import is_path
from certpri_core.tasks import Task, named
from certpri_core.utils.phrases import counted, shape_text

_Rows = Callable[[np.ndarray], np.ndarray]  # the embeddings of these inputs


def unused_opinions(method: str, panel: Ensemble) -> list[str]:
    """Return the warning for a ranking that has no learning queue to use them either."""
    if not panel.members or uses_opinions(method):
        return []
    return [warning(f"The method {method} ignores second opinions. Set --method consensus.")]


class OpinionLoader:
    """It opens added opinions for one model. `task` has that model's class names."""

    def __init__(
        self, dataset: Dataset, train: Dataset | None, task: Task, settings: Settings
    ) -> None:
        self._dataset, self._train, self._task, self._settings = dataset, train, task, settings
        self.readings: list[Reading] = []  # of the tables that it has loaded
        # The settings for the data's own columns say nothing of another file's.
        data = settings.data
        self._reading = DataOptions(
            encoding=data.encoding, decimal=data.decimal, columns=data.columns
        )

    def load(self, source: OpinionSource) -> EnsembleMember:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            given = as_file(source.given, Path(scratch))
            filed = replace(source, given=given, train=as_file(source.train, Path(scratch, "t")))
            is_values = is_path(given) and is_prediction_file(Path(given))
            try:
                if is_path(given) and not Path(given).exists():
                    raise InputError(f"{given} does not exist. Check the path.")
                if not is_values and not self._dataset.has_inputs:
                    raise InputError("There are no inputs to run it on. Give its outputs instead.")
                if source.embeds:
                    ask, notes = (self._embeddings if is_values else self._encoder)(filed)
                else:
                    ask, notes = (self._predictions if is_values else self._model)(filed)
            except InputError as error:
                role = "as embeddings" if source.embeds else "as a second opinion"
                name = source.name if is_path(source.given) else source.name.capitalize()
                raise InputError(f"{name} cannot be used {role}. {error}") from error
        return EnsembleMember(lambda c: [replace(one, source=source.key) for one in ask(c)], notes)

    def _predictions(self, source: OpinionSource) -> EnsembleMember:
        task, options = self._task, source.options
        how = {"outputs": options.get("outputs", "auto"), "output_key": options.get("output_key")}
        logged = self._read(source, Path(source.given), self._dataset, task, **how)
        outputs, kind = logged.predictions.outputs, logged.predictions.kind
        if not (known := task.usable(outputs)).any():
            raise InputError("It has no answer for any input.")

        def ask(context: RankContext) -> list[Opinion]:
            if kind == BARE:
                return [opinion_from_answers(context, source.name, task.decided(outputs))]
            parts = (outputs[part] for part in chunks(len(outputs)))
            return [opinion_from_outputs(context, source.name, MODEL, parts)]

        some = "" if known.all() else f"{known.sum():,} of "
        note = (
            f"Second opinion: {source.name} gives {kind} for {some}{counted(len(known), 'input')}."
        )
        notes = [note, *routine_notes(logged.notes), *_warnings(source, logged.notes)]
        return EnsembleMember(ask, notes)

    def _read(
        self, source: OpinionSource, path: Path, dataset: Dataset, task: Task, **how: Any
    ) -> LoggedPredictions:
        """An opinion that was added to a run brings its own `columns`, and is the only table."""
        setting, reading = "embeddings" if source.embeds else "second_opinion", self._reading
        if "columns" in source.options:
            setting, reading = "", replace(reading, columns=source.options["columns"])
        elif source.name != path.name:  # it was given as an object
            columns = (
                each.replace(f"{source.name}:", f"{setting}:", 1) for each in reading.columns
            )
            reading = replace(reading, columns=tuple(columns))
        logged = read_predictions(path, dataset, task, reading, setting, **how)
        self.readings.append(logged.reading)
        return logged

    def _model(self, source: OpinionSource) -> EnsembleMember:
        model = with_own_preprocessing(load_model(source.given, self._model_options(source)))
        unbound = replace(self._task, n_outputs=0, class_names=None, threshold=None)
        other = bind(model, self._dataset_for(model), unbound)
        other.batch_size = self._settings.scoring.batch_size or other.batch_size
        columns, notes = _matched_classes(source.name, other, self._task)

        def ask(context: RankContext) -> list[Opinion]:
            batches = chunks(len(self._dataset), other.batch_size)
            outputs = (outputs_of(other, rows)[:, columns] for rows in batches)
            return [opinion_from_outputs(context, source.name, MODEL, outputs)]

        note = f"Second opinion: {source.name} ({other.description})."
        return EnsembleMember(ask, [note, *_warnings(source, [*other.notes, *notes])])

    def _dataset_for(self, model: Model) -> Dataset:
        folder = Path(tempfile.mkdtemp())
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        return dataset_for(model, self._dataset, self._settings.data, folder)

    def _embeddings(self, source: OpinionSource) -> EnsembleMember:
        if source.train is not None and self._train is None:
            raise InputError("train_embeddings needs the training labels. Give --train too.")
        points, trained_on = self._array(source, Path(source.given), self._dataset), None
        width = points(np.arange(1)).shape[1]
        if self._train is not None and source.train is not None:
            trained_on = self._array(source, Path(source.train), self._train)
            if (other := trained_on(np.arange(1)).shape[1]) != width:
                raise InputError(
                    f"It has {width:,} values an input, and train_embeddings has {other:,}. "
                    "Make both with one encoder."
                )
        return _from_embeddings(source, points, trained_on, [])

    def _encoder(self, source: OpinionSource) -> EnsembleMember:
        if source.train is not None:
            raise InputError("An encoder reads the training inputs itself. Drop train_embeddings.")
        encoder = open_encoder(source.given, self._dataset, self._model_options(source))
        trained_on = None if self._train is None else partial(embed, encoder.on(self._train))
        return _from_embeddings(source, partial(embed, encoder), trained_on, list(encoder.notes))

    def _array(self, source: OpinionSource, path: Path, dataset: Dataset) -> _Rows:
        check_is_file(path)
        if path.suffix.lower() == ".npy":
            array = single_array(path)
            limits.check_embeddings(path.name, array.shape, array.dtype.itemsize)
            fits = len(array.shape) > 1 and array.shape[0] == len(dataset) and 0 not in array.shape
            if not fits or array.dtype.kind not in "fiub":
                raise InputError(
                    f"It holds {shape_text(array.shape)} values of type {array.dtype}. Give a row "
                    f"of numbers for each of the {len(dataset):,} inputs of {dataset.name}."
                )
            try:
                values = np.load(path, mmap_mode="r")
            except ValueError as error:
                raise InputError(f"{path.name} is cut short or damaged. Save it again.") from error
        else:
            logged = self._read(source, path, dataset, named("regression"), every_number=True)
            logged.require(dataset, np.arange(len(dataset)))
            values = logged.predictions.outputs

        def points(indices: np.ndarray) -> np.ndarray:
            return np.asarray(values[indices], np.float32).reshape(len(indices), -1)

        for part in chunks(len(dataset)):
            if len(broken := part[~np.isfinite(points(part)).all(axis=1)]):
                raise InputError(
                    f"The row of input {dataset.ids(broken[:1])[0]!r} has a blank, NaN or "
                    "infinity. Give finite numbers for every input."
                )
        return points

    def _model_options(self, source: OpinionSource) -> ModelOptions:
        options = {name: value for name, value in source.options.items() if name != "columns"}
        return ModelOptions(device=self._settings.model.device, **options)


def _from_embeddings(
    source: OpinionSource, points: _Rows, trained_on: _Rows | None, notes: Sequence[str]
) -> EnsembleMember:
    def ask(context: RankContext) -> list[Opinion]:
        from certpri_core.rankers.ensemble import surrogate_opinions as fits  # slow to import

        opinions = fits.fit_to_predictions(context, f"similar inputs in {source.name}", points)
        if trained_on is None:
            return opinions
        name = f"a fit to the training labels in {source.name}"
        return opinions + fits.fit_to_training_labels(context, name, points, trained_on)

    note = f"Embeddings: {source.name}, {points(np.arange(1)).shape[1]:,} values an input."
    return EnsembleMember(ask, [note, *_warnings(source, notes)])


def _matched_classes(name: str, other: Subject, task: Task) -> tuple[np.ndarray, list[str]]:
    """Return the other model's column for each of the task's outputs, and any warning."""
    if other.n_outputs != task.n_outputs:
        raise InputError(
            f"It has {counted(other.n_outputs, 'output')}, and the model has {task.n_outputs:,}. "
            "Give a model for the same task. If it is an encoder, give it with --embeddings."
        )
    return class_order(name, other.class_names, task)


def _warnings(source: OpinionSource, notes: Sequence[str]) -> list[str]:
    return [warning(f"{source.name}: {sentence}") for sentence in dict.fromkeys(warnings_in(notes))]
