"""A Subject is a model bound to a dataset. Scoring, ranking and plotting see nothing else."""

import copy
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial
from types import MappingProxyType

import numpy as np
import torch

from certpri_core.datasets.prepared.dataset import Dataset
from certpri_core.errors import InputError
from certpri_core.io import limits
from certpri_core.models.input_reader import Inputs, Sample, read_inputs, take_sample
from certpri_core.models.inspection.findings import inspect_model
from certpri_core.models.library_check import checked
from certpri_core.models.model import Model
from certpri_core.models.model_errors import CHECK_THE_PAIR, as_input_error
from certpri_core.models.model_loader import load_model
from certpri_core.models.packed_model import PackedModel, pack
from certpri_core.models.perturbation.choose_space import space_for
from certpri_core.models.runtime.cpu_fallback import on_a_working_device
from certpri_core.models.runtime.engine import Engine, start_engine
from certpri_core.tasks import Task, named
from certpri_core.utils.phrases import shape_text


def bind(model: Model, dataset: Dataset, task: Task | str) -> "Subject":
    """Fit the model to the dataset's first inputs, and check all that can be checked on them."""
    task = named(task) if isinstance(task, str) else task

    plain = replace(task, threshold=None)  # the model's own library knows of none

    def start(each: Model) -> Subject:
        return Subject(each, take_sample(each, dataset), plain, partial(_on_cpu, each))

    subject = checked(model, dataset, start)
    subject.dataset, subject.task = dataset, replace(subject.task, threshold=task.threshold)
    if model.reader and not model.preprocess:
        subject.notes = [*model.reader.remarks(dataset), *subject.notes]
    return subject


def _on_cpu(model: Model) -> Model:
    again = load_model(model.source, replace(model.options, device="cpu"), encoder=model.encodes)
    return replace(again, reader=model.reader, task=model.task)


def _engine(model: Model, sample: Sample, task: Task) -> Engine:
    is_stated = task.has_classes and model.options.outputs != "auto"
    is_overruled = model.task == "multilabel" and is_stated
    if model.task not in (None, task.name) and not is_overruled:
        raise InputError(
            f"{model.name} does {model.task}. Set the task to {model.task} (--task {model.task})."
        )
    failure = f"{model.name} failed on {sample.name}"
    with as_input_error(failure, CHECK_THE_PAIR), torch.inference_mode(False):
        space = space_for(model, sample, task)
        dry_run = space.dry_run(model, sample.inputs)
        return start_engine(space, dry_run, inspect_model(dry_run, task))


class Batch:
    """A few inputs on the model's device, at `origin` in the space where they can move.

    That space is the input itself, a table row in standardised units, a text's embeddings or a
    node's own features.
    """

    def __init__(self, engine: Engine, inputs: Inputs, task: Task) -> None:
        self._engine, self._task, self._fast = engine, task, False
        with engine.blamed():
            self._placed = engine.space.place(inputs)
        self.origin = self._placed.origin

    def outputs(self, points: torch.Tensor, rows: torch.Tensor | None = None) -> torch.Tensor:
        """Run the model at `points`, where point i is a moved copy of input `rows[i]` (default: i).

        Returns logits whatever a classifier ends in, or values. Differentiable unless a black box.
        """
        arguments = self._placed.arguments(points, rows)
        return self._task.from_threshold(self._engine.run(*arguments, fast=self._fast))

    def unmoved_outputs(self) -> torch.Tensor:
        return self.outputs(self.origin)

    def sped_up(self) -> "Batch":
        """Return the same inputs on the sped-up model, which serves only sampled gradients."""
        other = copy.copy(self)
        other._fast = True
        return other

    def hidden(self, points: torch.Tensor | None = None) -> dict[str, torch.Tensor]:
        """Return layers by name, up to the output layer's input. A black box has none."""
        points = self.origin if points is None else points
        return self._engine.hidden(*self._placed.arguments(points, None))


class Subject:
    """A model under test, bound to a dataset and checked on its first inputs."""

    dataset: Dataset
    cues: Mapping[str, np.ndarray] = MappingProxyType({})  # its own features for the learning queue

    def __init__(
        self, model: Model, sample: Sample, task: Task, on_cpu: Callable[[], Model]
    ) -> None:
        start = partial(_engine, sample=sample, task=task)
        model, engine = on_a_working_device(start, model, on_cpu)
        self.model, self._sample, self.engine = model, sample, engine
        found, running = engine.found, engine.dry_run.model
        limits.check_outputs("The model", (1, found.n_outputs))
        self.task = replace(task, n_outputs=found.n_outputs)
        self.n_outputs, self.output_kind = found.n_outputs, found.output_kind
        self.black_box, self.resolution = found.black_box, found.resolution
        self.device, self.half = running.device, engine.half
        self.description, self.notes = running.description, engine.notes
        self.class_names, self.moves = model.class_names, engine.space.moves

    @property
    def batch_size(self) -> int:
        """The number of points in one pass. It is halved whenever memory runs out."""
        return self.engine.batch_size

    @batch_size.setter
    def batch_size(self, size: int) -> None:
        self.engine.batch_size = size

    def read(self, indices: np.ndarray) -> Inputs:
        """Read and preprocess inputs. Another thread may run the model meanwhile."""
        inputs = read_inputs(self.model, self.dataset, np.asarray(indices))
        found, expected = inputs.values.shape[1:], self._sample.inputs.values.shape[1:]
        if found != expected:
            raise InputError(
                f"Inputs of {self.dataset.name} have shape {shape_text(found)}, but the first of "
                f"{self._sample.name} have {shape_text(expected)}. Give them all one shape."
            )
        return inputs

    def batches(self, indices: np.ndarray) -> Iterator[tuple[Inputs, Batch]]:
        for start in range(0, len(indices), self.batch_size):
            inputs = self.read(indices[start : start + self.batch_size])
            yield inputs, self.batch(inputs)

    @property
    def is_sped_up(self) -> bool:
        return self.engine.speedup is not None

    @property
    def thread_safe(self) -> bool:
        return self.engine.thread_safe

    def decide_as(self, task: Task) -> None:
        """Take on a task's positive class and threshold, which wait for the classes' names."""
        if task.threshold is not None and self.model.own_rule:
            raise InputError(
                f"{self.model.name} may decide by a rule of its own, so it takes no other. Leave "
                "out --threshold, or log its probabilities and give the log in its place."
            )
        self.task = replace(self.task, positive=task.positive, threshold=task.threshold)

    def batch(self, inputs: Inputs) -> Batch:
        return Batch(self.engine, inputs, self.task)

    def amend(self, scores: np.ndarray, indices: np.ndarray) -> np.ndarray:
        """Return the records of inputs that cannot move, with whatever their outputs left out."""
        return scores

    def on(self, dataset: Dataset) -> "Subject":
        """Return the same model on other inputs of the same form, such as the training set."""
        sample = take_sample(self.model, dataset)
        shape = self._sample.inputs.values.shape[1:]
        if dataset.graph is not None or sample.inputs.values.shape[1:] != shape:
            return bind(replace(self.model, own_call=None), dataset, self.task)  # as was chosen
        other = copy.copy(self)
        other.dataset = dataset
        return other

    def mutable_weights(self) -> AbstractContextManager[list[torch.Tensor]]:
        """Yield weights to edit in place. Batches follow the edits, and leaving undoes them."""
        return self.engine.mutable_weights()

    def recipe(self) -> "Recipe":
        return Recipe(pack(self.model), self._sample, self.task)


@dataclass(frozen=True)
class Recipe:
    """A picklable subject that another process or device can open. It has no dataset to `read`."""

    model: PackedModel
    sample: Sample
    task: Task

    def open(self, device: str) -> "Subject":
        on_cpu = partial(self.model.unpack, "cpu")
        return Subject(self.model.unpack(device), self.sample, self.task, on_cpu)
