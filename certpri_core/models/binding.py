"""A model and a dataset become one Subject."""

import copy
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, replace

import numpy as np
import torch

from certpri_core.datasets.base import Dataset
from certpri_core.errors import InputError
from certpri_core.models.base import Batch, Inputs, Recipe, Subject
from certpri_core.models.batching import agree
from certpri_core.models.engine import Engine
from certpri_core.models.failures import blamed
from certpri_core.models.formats.onnx.loading import unconverted_note
from certpri_core.models.layout import spelled
from certpri_core.models.model import Model
from certpri_core.models.packing import PackedModel, pack
from certpri_core.models.reading import check_columns, read_inputs
from certpri_core.models.spaces.base import Sample, Space
from certpri_core.models.spaces.nodes import NodeSpace
from certpri_core.models.spaces.tokens import DroppedTokenSpace, TokenSpace
from certpri_core.models.spaces.values import ValueSpace

SAMPLE_SIZE = 16
CONVERSION_TOLERANCE = 1e-3


def bind(model: Model, dataset: Dataset, task: str) -> Subject:
    """Fit the model to the dataset's first inputs, and check all that can be checked on them."""
    subject = _BoundSubject(model, _sample(model, dataset), task)
    subject.dataset = dataset
    return subject


def _sample(model: Model, dataset: Dataset) -> Sample:
    if not len(dataset):
        raise InputError(f"{dataset.name} holds no inputs. Give at least one.")
    inputs = read_inputs(model, dataset, np.arange(min(len(dataset), SAMPLE_SIZE)))
    check_columns(model, dataset)
    standardizer = None if model.preprocess else dataset.standardizer
    pad_id = getattr(dataset, "pad_id", 0)
    return Sample(dataset.name, dataset.form, inputs, standardizer, dataset.graph, pad_id)


def _space(model: Model, sample: Sample, task: str) -> Space:
    if sample.graph is not None:
        return NodeSpace(model, sample.graph, sample, task)
    values = sample.inputs.values
    if model.hint.tokens and not np.array_equal(values, values.round()):
        # The hint is a guess unless the file states it: the embedding may serve something else.
        if model.exact_shape:
            raise InputError(
                f"{model.name} takes token ids, but {sample.name} holds fractions. Give it texts."
            )
        return ValueSpace(model, sample, task)
    if not model.hint.tokens and values.dtype.kind == "f":
        return ValueSpace(model, sample, task)
    if model.sealed:
        texts = model.hint.tokens or (sample.form == "text" and model.task is None)
        return (DroppedTokenSpace if texts else ValueSpace)(model, sample, task)
    try:
        return TokenSpace(model, sample, task)
    except InputError:
        if not (model.hint.tokens and model.exact_shape):
            with suppress(InputError):
                space = ValueSpace(model, sample, task)
                space.notes.append(
                    "The model takes no token ids, so whole numbers go in as floats."
                )
                return space
        raise


def _engine(model: Model, sample: Sample, task: str) -> Engine:
    if model.task not in (None, task):
        raise InputError(f"{model.name} does {model.task}. Set the task to {model.task}.")
    remedy = "Check that the model and the data belong together."
    with blamed(f"{model.name} failed on {sample.name}", remedy), torch.inference_mode(False):
        if model.reference is None:
            return Engine(model, _space(model, sample, task), sample, task)
        original = _engine(model.reference, sample, task)
        try:
            converted = _engine(replace(model, reference=None), sample, task)
            if not agree(converted.first_outputs, original.first_outputs, CONVERSION_TOLERANCE):
                raise ValueError("its outputs differ")
        except Exception as error:
            original.notes.insert(0, unconverted_note(error))
            return original
        converted.notes.insert(0, "Converted to PyTorch, and checked against ONNX Runtime.")
        return converted


class _BoundBatch(Batch):
    def __init__(self, engine: Engine, inputs: Inputs) -> None:
        self._engine = engine
        with engine.blamed():
            self._placed = engine.space.place(inputs)
        self.origin = self._placed.origin

    def outputs(self, points: torch.Tensor, rows: torch.Tensor | None = None) -> torch.Tensor:
        return self._engine.run(*self._placed.arguments(points, rows))

    def hidden(self, points: torch.Tensor | None = None) -> dict[str, torch.Tensor]:
        points = self.origin if points is None else points
        return self._engine.hidden(*self._placed.arguments(points, None))


class _BoundSubject(Subject):
    def __init__(self, model: Model, sample: Sample, task: str) -> None:
        self._model, self._sample, self.task = model, sample, task
        self._engine = engine = _engine(model, sample, task)
        self.n_outputs, self.output_kind = engine.n_outputs, engine.output_kind
        self.black_box, self.resolution = engine.black_box, engine.resolution
        self.device, self.batch_size = engine.model.device, engine.batch_size
        self.description, self.notes = engine.model.description, engine.notes
        self.class_names = model.class_names

    @property
    def thread_safe(self) -> bool:
        return self._engine.thread_safe

    def read(self, indices: np.ndarray) -> Inputs:
        inputs = read_inputs(self._model, self.dataset, np.asarray(indices))
        found, expected = inputs.values.shape[1:], self._sample.inputs.values.shape[1:]
        if found != expected:
            raise InputError(
                f"Inputs of {self.dataset.name} have shape {spelled(found)}, but the first of "
                f"{self._sample.name} have {spelled(expected)}. Give them all one shape."
            )
        return inputs

    def batch(self, inputs: Inputs) -> Batch:
        return _BoundBatch(self._engine, inputs)

    def on(self, dataset: Dataset) -> Subject:
        sample = _sample(self._model, dataset)
        shape = self._sample.inputs.values.shape[1:]
        if dataset.graph is not None or sample.inputs.values.shape[1:] != shape:
            return bind(self._model, dataset, self.task)
        other = copy.copy(self)
        other.dataset = dataset
        return other

    def mutable_weights(self) -> AbstractContextManager[list[torch.Tensor]]:
        return self._engine.mutable_weights()

    def recipe(self) -> Recipe:
        return _Recipe(pack(self._model), self._sample, self.task)


@dataclass(frozen=True)
class _Recipe:
    model: PackedModel
    sample: Sample
    task: str

    def open(self, device: str) -> Subject:
        model = self.model.unpack(replace(self.model.options, device=device))
        return _BoundSubject(model, self.sample, self.task)
