"""Logged outputs in place of a model. They can be ranked and learned from, but nothing moves."""

import json
import re
import zlib
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from PIL import Image

from certpri_core.annotations.predictions.logged_predictions import LoggedPredictions
from certpri_core.datasets.prepared.dataset import NO_INPUTS, Dataset
from certpri_core.errors import InputError, warning
from certpri_core.io.tables.formula_guard import escape_formula
from certpri_core.io.tables.number_formats import parse_number
from certpri_core.models.input_reader import Inputs
from certpri_core.models.inspection.black_box_resolution import Resolution
from certpri_core.models.subject import Batch, Subject
from certpri_core.options.settings import Settings
from certpri_core.store.stored_run import LOGGED
from certpri_core.tasks import task_for
from certpri_core.utils.phrases import counted

_SKETCH, _THUMBNAIL = 256, (9, 9)
_TIE = 1e-3


class LoggedSubject(Subject):
    """Each input's values are its outputs, then a rough sketch of it for finding similar ones."""

    batch_size, half = 1024, None

    def __init__(self, logged: LoggedPredictions, dataset: Dataset, settings: Settings) -> None:
        task, stated = task_for(settings.scoring), settings.model.outputs
        self._outputs = logged.logits(task, stated)[rows := logged.rows_for(dataset)]
        if len(gaps := rows[np.isnan(self._outputs).any(axis=1)]):  # or any label would be a bug
            raise InputError(
                f"{logged.name} lacks an output in {counted(len(gaps), 'row')}, such as row "
                f"{gaps.min() + 1:,} of its data. Fill them in, or leave those inputs out."
            )
        self.dataset, self.n_outputs = dataset, self._outputs.shape[1]
        named = logged.class_names if len(logged.class_names or ()) == self.n_outputs else None
        self.task, self.class_names = replace(task, n_outputs=self.n_outputs), named
        self.output_kind, self.description = logged.kind(task, stated), LOGGED
        self.black_box, self.moves, self.resolution = True, False, Resolution()
        self.device = torch.device("cpu")
        order = "by their ids" if logged.ids else "in the data's order"
        self.notes = [
            *logged.notes,
            *[f"The rows of {logged.name} are matched {order}."] * dataset.has_inputs,
            "There is no model to take gradients of, so there is no γ_L. Inputs are ranked by "
            "confidence."
            if task.has_classes
            else warning(
                "Logged values carry no confidence, so the fixed order is the file's own. Choose "
                "the learning order, or add a second opinion."
            ),
        ]
        self._check_answers(logged, stated)

    def _check_answers(self, logged: LoggedPredictions, stated: str) -> None:
        """A model may decide otherwise than by its largest output. Then its bugs are not ours."""
        if logged.answers is None or not self.task.has_classes:
            return
        task = replace(self.task, class_names=self.class_names)
        outputs = logged.logits(task, stated)
        try:
            given = logged.labels(task)
        except InputError:  # names that only a class list could place
            return
        tied = np.ptp(np.sort(outputs)[:, -2:], axis=1) < _TIE
        differs = (task.judge_all(task.decided(outputs), given)[1] > 0) & task.is_known(given)
        if len(rows := np.flatnonzero(differs & ~(tied & task.one_class))):
            raise InputError(
                f"In {len(rows):,} rows of {logged.name}, such as row {rows[0] + 1:,}, the stated "
                "prediction is not what the outputs give. Check the order of the columns, and "
                "--threshold for multi-label, or remove the column of predictions."
            )

    def read(self, indices: np.ndarray) -> Inputs:
        outputs = seen = self._outputs[indices]
        if self.dataset.has_inputs:
            seen = np.stack([_sketch(self.dataset.original(int(index))) for index in indices])
        values = np.hstack([outputs, np.nan_to_num(seen, posinf=0, neginf=0)])
        return Inputs(indices, self.dataset.ids(indices), values)

    def batch(self, inputs: Inputs) -> Batch:
        return _LoggedBatch(*torch.from_numpy(inputs.values).tensor_split([self.n_outputs], dim=1))

    def on(self, dataset: Dataset) -> Subject:
        raise InputError("Logged predictions say nothing of the training data. Leave out --train.")

    def mutable_weights(self) -> AbstractContextManager[list[torch.Tensor]]:
        return nullcontext([])


class _LoggedBatch(Batch):
    def __init__(self, outputs: torch.Tensor, sketches: torch.Tensor) -> None:
        self._logged, self.origin = outputs, sketches.float()

    def outputs(self, points: torch.Tensor, rows: torch.Tensor | None = None) -> torch.Tensor:
        return self._logged if rows is None else self._logged[rows]

    def hidden(self, points: torch.Tensor | None = None) -> dict[str, torch.Tensor]:
        return {}


def write_placeholders(logged: LoggedPredictions, folder: Path) -> Path:
    """Write data that shows each input's id, so that a labeler can look the input up elsewhere."""
    ids = logged.ids or map(str, range(len(logged)))
    truth = [None] * len(logged) if logged.truth is None else list(logged.truth)
    with (folder / NO_INPUTS).open("w", encoding="utf-8") as file:
        for name, label in zip(ids, truth, strict=True):
            record = {
                "id": escape_formula(name),
                "text": f"No inputs were given. Look this one up: {name}",
            }
            if label is not None:
                record["label"] = "|".join(map(str, np.ravel(label).tolist()))
            file.write(json.dumps(record) + "\n")
    return folder / NO_INPUTS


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
