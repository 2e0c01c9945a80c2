"""What the Movement page maps: some inputs' values at each layer."""

import copy
from collections import defaultdict
from typing import Any

import numpy as np
import torch

from certpri_core.explain.tsne import reduced
from certpri_core.models.input_reader import Inputs
from certpri_core.models.subject import Batch, Subject
from certpri_core.utils.progress_callback import Report

MOST_HIDDEN_LAYERS = 4
_MOST_WIDTH = 4096


class Activations:
    """Keeps those of `indices` from any pass that reads their outputs and hidden layers."""

    def __init__(self, subject: Subject, indices: np.ndarray) -> None:
        self._subject, self._indices = subject, indices
        self._outputs: dict[int, np.ndarray] = {}
        self._layers: dict[str, dict[int, np.ndarray]] = defaultdict(dict)

    def listening(self) -> Subject:
        """The subject to run such a pass on."""
        subject: Any = copy.copy(self._subject)
        subject.batch, subject.on = self._batch, self._subject.on
        return subject

    def missing(self) -> np.ndarray:
        heard = self._outputs.keys() & self._layers["Input"].keys()
        return self._indices[~np.isin(self._indices, list(heard))]

    @torch.no_grad()
    def arrays(self, report: Report) -> dict[str, np.ndarray]:
        """`indices`, `layers` by name, and each layer's values by its position."""
        missing, done = self.missing(), 0
        for inputs, batch in self.listening().batches(missing):
            batch.outputs(batch.origin)
            batch.hidden()
            report("Reading the hidden layers", done := done + len(inputs), len(missing))
        layers = {**self._layers, "Output": self._outputs}
        values = {
            str(position): reduced(np.stack([rows[index] for index in self._indices]))
            for position, rows in enumerate(layers.values())
        }
        return {"indices": self._indices, "layers": np.array(list(layers)), **values}

    def _batch(self, inputs: Inputs) -> Batch:
        batch: Any = self._subject.batch(inputs)
        rows = np.flatnonzero(np.isin(inputs.indices, self._indices))
        if not rows.size:
            return batch

        def by_index(values: torch.Tensor) -> dict[int, np.ndarray]:
            return dict(zip(inputs.indices[rows].tolist(), _narrowed(values[rows]), strict=True))

        def outputs(points: torch.Tensor, rows: torch.Tensor | None = None) -> torch.Tensor:
            result = batch.outputs(points, rows)
            if points is batch.origin and rows is None:
                self._outputs |= by_index(result)
            return result

        def hidden(points: torch.Tensor | None = None) -> dict[str, torch.Tensor]:
            layers = batch.hidden(points)
            if points is None or points is batch.origin:
                for name, values in {"Input": batch.origin, **_spread(layers)}.items():
                    self._layers[name] |= by_index(values)
            return layers

        overheard = copy.copy(batch)
        overheard.outputs, overheard.hidden = outputs, hidden
        return overheard


def _spread(layers: dict[str, torch.Tensor]) -> dict[str, torch.Tensor]:
    names = list(layers)
    chosen = np.linspace(0, len(names) - 1, min(len(names), MOST_HIDDEN_LAYERS))
    return {names[at]: layers[names[at]] for at in chosen.round().astype(int)}


def _narrowed(values: torch.Tensor) -> np.ndarray:
    flat = values.detach().reshape(len(values), -1).float().cpu()
    if flat.shape[1] > _MOST_WIDTH:
        flat = torch.nn.functional.adaptive_avg_pool1d(flat, _MOST_WIDTH)
    return flat.numpy()
