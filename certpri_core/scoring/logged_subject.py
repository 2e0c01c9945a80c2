"""Logged outputs in place of a model. They can be ranked and learned from, but nothing moves."""

import re
import zlib
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from PIL import Image
from scipy.special import logit

from certpri_core.annotations.predictions.logged_predictions import BARE, Predictions, lift_classes
from certpri_core.annotations.predictions.prediction_files import LoggedPredictions
from certpri_core.datasets.prepared.dataset import Dataset
from certpri_core.errors import InputError, warning
from certpri_core.io.tables.number_formats import parse_number
from certpri_core.models.input_reader import Inputs
from certpri_core.models.inspection.black_box_resolution import Resolution
from certpri_core.models.subject import Batch, Subject
from certpri_core.store.stored_run import LOGGED
from certpri_core.tasks import Task
from certpri_core.utils.phrases import counted, listing

_SKETCH, _THUMBNAIL = 256, (9, 9)


class LoggedSubject(Subject):
    """Each input's values are its outputs."""

    batch_size, half = 1024, None

    def __init__(
        self, logged: Predictions, dataset: Dataset, task: Task, notes: Sequence[str] = ()
    ) -> None:
        self.logged, self.dataset, self._outputs = logged, dataset, logged.outputs
        self.n_outputs, self.class_names = logged.outputs.shape[1], logged.class_names
        self.task = replace(task, n_outputs=self.n_outputs, class_names=None)
        self.output_kind, self.description = logged.kind, LOGGED
        self.black_box, self.moves, self.resolution = True, False, Resolution()
        self.device, self.notes = torch.device("cpu"), list(notes)

    @classmethod
    def of(cls, log: LoggedPredictions, dataset: Dataset, task: Task) -> "LoggedSubject":
        """Stand in for the model with a log, which must say something of every input."""
        if log.question and not task.n_outputs:  # a stored run has its outputs, which stand
            raise log.question
        logged = log.predictions
        log.require_answers(dataset, np.arange(len(dataset)))
        subject = cls(logged, dataset, task, [*log.notes, *order_remarks(logged, task)])
        subject.decide_as(task)
        return subject

    def decide_as(self, task: Task) -> None:
        self.task = replace(self.task, positive=task.positive, threshold=task.threshold)
        self._outputs = self.logged.from_threshold(task, "the log").outputs

    def amend(self, scores: np.ndarray, indices: np.ndarray) -> np.ndarray:
        """Put in the confidence as it was logged, and take out what only filled the outputs."""
        if self.logged.confidence is None or self.logged.listed is None:
            return scores
        scores["confidence"] = sure = self.logged.confidence[indices]
        scores["log_odds"] = logit(np.nan_to_num(sure, nan=0.5).clip(1e-9, 1 - 1e-9))
        chances, listed = scores["top_probabilities"], self.logged.listed[indices]
        if self.n_outputs > 2:
            chances[np.arange(chances.shape[1]) >= listed[:, None]] = 0
        else:
            chances[:, 1] = np.nan_to_num(1 - sure)
        chances[:, 0] = np.nan_to_num(sure)
        return scores

    def read(self, indices: np.ndarray) -> Inputs:
        return Inputs(indices, self.dataset.ids(indices), self._outputs[indices])

    def batch(self, inputs: Inputs) -> Batch:
        return LoggedBatch(inputs, self.dataset)

    def on(self, dataset: Dataset) -> Subject:
        raise InputError("Logged predictions say nothing of the training data. Leave out --train.")

    def mutable_weights(self) -> AbstractContextManager[list[torch.Tensor]]:
        return nullcontext([])


class LoggedBatch(Batch):
    def __init__(self, inputs: Inputs, dataset: Dataset) -> None:
        self._inputs, self._dataset = inputs, dataset
        self._logged = torch.from_numpy(inputs.values)

    @cached_property
    def origin(self) -> torch.Tensor:  # type: ignore[override]
        """A rough sketch of each input, for finding similar ones. Ranking needs none."""
        seen = self._inputs.values
        if self._dataset.has_inputs:
            seen = np.stack(
                [_sketch(self._dataset.original(int(at))) for at in self._inputs.indices]
            )
        return torch.from_numpy(np.nan_to_num(seen, posinf=0, neginf=0)).float()

    def unmoved_outputs(self) -> torch.Tensor:
        return self._logged

    def outputs(self, points: torch.Tensor, rows: torch.Tensor | None = None) -> torch.Tensor:
        return self._logged if rows is None else self._logged[rows]

    def hidden(self, points: torch.Tensor | None = None) -> dict[str, torch.Tensor]:
        return {}


def order_remarks(logged: Predictions, task: Task) -> list[str]:
    start = "There is no model to take gradients of, so there is no γ_L."
    if not task.has_classes:
        return [
            warning(
                "Logged values carry no confidence, so the fixed order is the file's own. Choose "
                "the learning order, or add a second opinion."
            )
        ]
    notes = [f"{start} Inputs are ranked by confidence."]
    if logged.kind == BARE:
        notes = [
            "Bare answers carry no confidence, so the fixed order is random. The learning order "
            "(--order learning) improves on it as labels arrive, and so does a second opinion."
        ]
    if logged.outside:
        examples = listing(dict.fromkeys(logged.outside.values()), 3)
        count = counted(len(logged.outside), "input")
        sentence = f"For {count}, the answer is none of the classes: {examples}."
        notes.append(warning(f"{sentence} They come first, and any label shows a bug."))
    return notes


def logged_in(records: np.ndarray, task: Task, kind: str) -> Predictions:
    """Return the predictions that a run has stored, which stand however its log would read now."""
    if not task.has_classes:
        return Predictions(task.predictions(records), None, kind)
    if task.one_class:
        chances = np.zeros((len(records), task.n_outputs))
        np.put_along_axis(chances, records["top_classes"], records["top_probabilities"], axis=1)
        outputs = np.log(np.maximum(chances, 1e-30))
        lift_classes(outputs, task.predictions(records))
    else:
        outputs = logit(records["probabilities"].astype(float).clip(1e-30, 1 - 1e-16))
    outputs[~records["has_output"]] = np.nan
    found = Predictions(outputs, task.class_names, kind)
    if kind == BARE or (task.one_class and kind not in task.output_kinds):
        found.confidence = records["confidence"]
        found.listed = np.count_nonzero(records["top_probabilities"], axis=1)
    return found


def _sketch(original: Any) -> np.ndarray:
    sketch = np.zeros(_SKETCH)
    if isinstance(original, Image.Image):
        pixels = np.asarray(original.convert("RGB").resize(_THUMBNAIL)).ravel() / 255
        sketch[: len(pixels)] = pixels
    elif isinstance(original, str):
        sketch[[_slot(word) for word in re.findall(r"\w+", original.lower())]] = 1
        sketch /= np.linalg.norm(sketch) or 1
    elif isinstance(original, dict):
        for name, cell in original.items():
            number = parse_number(str(cell), "point")
            slot = _slot(f"{name}={cell}" if number is None else name)
            sketch[slot] += 1 if number is None else np.arcsinh(number)
    else:
        first = original[0] if isinstance(original, tuple) else original
        values = np.ravel(first).astype(np.float64)
        if len(values) > _SKETCH:
            values = np.array([part.mean() for part in np.array_split(np.abs(values), _SKETCH)])
        sketch[: len(values)] = values
    return sketch


def _slot(word: str) -> int:
    return zlib.crc32(word.encode(errors="replace")) % _SKETCH
