"""Running the model for the queue's signals. No label is read here."""

import math

import numpy as np
import torch

from certpri_core.models.base import Batch, Subject
from certpri_core.rankers.learning.measurements import Measurements
from certpri_core.rankers.learning.views import Views, blurred, smooth_axes, view_names

SKETCH_WIDTH = 1024
SPREAD_INPUTS = 256
SPREAD_VALUES = 2**24


class Probe:
    """Measures inputs in units that it takes from the first of `sample`."""

    def __init__(self, subject: Subject, sample: np.ndarray, seed: int) -> None:
        self._seed = seed
        self._regression = subject.task == "regression"
        self._pooled = subject.dataset.form == "text"
        first = subject.batch(subject.read(sample[:1])).origin[0]
        count = min(SPREAD_INPUTS, max(2, SPREAD_VALUES // first.numel()))
        origin = subject.batch(subject.read(np.sort(sample[:count]))).origin.detach()
        axes = smooth_axes(subject.dataset.form, tuple(first.shape))
        self._views = Views(origin.mean(0), origin.std(0, correction=0), axes)
        # Wide columns must not drown the rest, nor nearly constant ones be blown up.
        spread = self._views.spread
        self._unit = spread.clamp(min=float(spread[spread > 0].median()) if spread.any() else 1.0)

    @torch.no_grad()
    def measure(self, subject: Subject, indices: np.ndarray, *, views: bool = True) -> Measurements:
        parts = []
        for start in range(0, len(indices), subject.batch_size):
            rows = indices[start : start + subject.batch_size]
            batch = subject.batch(subject.read(rows))
            parts.append(self._measure_batch(batch, int(rows[0]), views))
        columns = [
            np.nan_to_num(np.concatenate(c), posinf=0, neginf=0) for c in zip(*parts, strict=True)
        ]
        return Measurements(view_names(self._views.axes), *columns)

    def _measure_batch(self, batch: Batch, first: int, views: bool) -> list[np.ndarray]:
        origin = batch.origin
        outputs = batch.outputs(origin)
        seed = np.random.SeedSequence([self._seed % 2**64, first]).generate_state(1)[0]
        copies = self._views.of(origin, torch.Generator().manual_seed(int(seed))) if views else ()
        responses = [self._response(outputs, batch.outputs(points)) for points in copies]
        layers = list(batch.hidden().values()) or [outputs]
        scaled = (origin - self._views.mean) / self._unit
        detail = (origin - blurred(origin, self._views.axes)) / self._unit
        measured = [
            torch.stack([self._response(outputs, outputs), *responses], dim=1),
            self._sketch(layers[-1]),
            self._sketch(layers[(len(layers) - 1) // 2]),
            self._sketch(scaled.mean(1) if self._pooled and scaled.ndim > 2 else scaled),
            detail.reshape(len(origin), -1).abs().mean(1),
        ]
        return [values.float().cpu().numpy() for values in measured]

    def _response(self, original: torch.Tensor, moved: torch.Tensor) -> torch.Tensor:
        """The log-odds of the original class, or how far a regression's outputs moved."""
        if self._regression:
            return (moved - original).abs().mean(1)
        predicted = original.argmax(1, keepdim=True)
        others = moved.scatter(1, predicted, -math.inf).logsumexp(1)
        return moved.gather(1, predicted)[:, 0] - others

    def _sketch(self, values: torch.Tensor) -> torch.Tensor:
        """A count sketch: at most SKETCH_WIDTH columns, with about the same distances."""
        values = values.reshape(len(values), -1).float()
        if values.shape[1] <= SKETCH_WIDTH:
            return values
        values = torch.nn.functional.pad(values, (0, -values.shape[1] % SKETCH_WIDTH))
        signs = torch.randint(2, values.shape[1:], generator=torch.Generator().manual_seed(0))
        return (values * (2 * signs - 1).to(values)).reshape(len(values), -1, SKETCH_WIDTH).sum(1)
