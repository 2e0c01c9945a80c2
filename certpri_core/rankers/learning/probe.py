"""Running the model for the queue's signals. No label is read here."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch

from certpri_core.models.binding import Batch, Subject
from certpri_core.models.reading import Inputs
from certpri_core.rankers.learning.views import Views

SKETCH_WIDTH = 1024
SAMPLE_INPUTS = 256
SAMPLE_VALUES = 2**23
LOOKED_AT_VALUES = 4096
FINEST_DETAIL = 0.003  # in spreads; about a quarter of an 8-bit grey level
LARGEST = 1e12  # keeps squares finite in float32


LOOKS = ("mean", "contrast", "blank", "roughness", "fine grain", "grain")


@dataclass(frozen=True)
class Measurements:
    """All float32 and finite."""

    outputs: np.ndarray  # a regression's values, or the predicted class's log-odds as one column
    responses: np.ndarray  # for each view: the same class's log-odds, or how far the values moved
    looks: np.ndarray  # the input's own statistics, named by LOOKS
    spaces: dict[str, np.ndarray]  # "input", "last" and, if the model shows one, "middle" layer


class Probe:
    """Measures inputs, in units that it takes from the first inputs of `shuffle`."""

    def __init__(self, subject: Subject, shuffle: np.ndarray, seed: int) -> None:
        self._seed = seed % 2**64
        self._task = subject.task
        first = subject.read(shuffle[:1])
        origin = subject.batch(first).origin
        self._text = subject.dataset.form == "text" and first.values.dtype.kind in "iu"
        flattened = origin.ndim == 2 and origin.numel() == first.values.size
        self._shape = tuple(first.values.shape[1:] if flattened else origin.shape[1:]) or (1,)
        count = min(SAMPLE_INPUTS, max(2, SAMPLE_VALUES // origin.numel()))
        sample = subject.batch(subject.read(np.sort(shuffle[:count]))).origin
        self.views = Views(self._shaped(sample), subject.dataset.form)
        # Wide columns must not drown the rest, nor nearly constant ones be blown up.
        spread = self.views.spread
        self._unit = spread.clamp(min=float(spread[spread > 0].median()) if spread.any() else 1)

    def fits(self, other: Subject) -> bool:
        """Whether another subject's inputs can be measured in the same units."""
        return other.batch(other.read(np.arange(1))).origin.numel() == math.prod(self._shape)

    @torch.no_grad()
    def measure(
        self, subject: Subject, indices: np.ndarray, advance: Callable[[int], None], *, views: bool
    ) -> Measurements:
        parts = []
        for inputs, batch in subject.batches(indices):
            parts.append(self._measure_batch(inputs, batch, views))
            advance(len(inputs))
        joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        outputs, responses, looks = (joined.pop(name) for name in ("outputs", "responses", "looks"))
        return Measurements(outputs, responses, looks, joined)

    def _measure_batch(self, inputs: Inputs, batch: Batch, views: bool) -> dict[str, np.ndarray]:
        origin, outputs = self._shaped(batch.origin), batch.outputs(batch.origin)
        seed = np.random.SeedSequence([self._seed, int(inputs.indices[0])]).generate_state(1)[0]
        copies = self.views.of(origin, torch.Generator().manual_seed(int(seed))) if views else ()
        decision = self._task.decide(outputs)
        moved = (batch.outputs(copy.reshape_as(batch.origin).to(batch.origin)) for copy in copies)
        responses = [self._task.level(each, decision)[:, None] for each in moved]
        layers = list(batch.hidden().values()) or [outputs]
        measured = {
            "outputs": self._task.followed(outputs, decision),
            "responses": torch.cat([outputs[:, :0], *responses], dim=1),
            "looks": self._looks(origin),
            "input": (
                _bag_of_words(inputs.values)
                if self._text
                else _sketch((origin - self.views.mean) / self._unit)
            ),
            "last": _sketch(layers[-1]),
        }
        if len(layers) > 1:
            measured["middle"] = _sketch(layers[(len(layers) - 1) // 2])
        return {
            name: values.float().nan_to_num().clamp(-LARGEST, LARGEST).cpu().numpy()
            for name, values in measured.items()
        }

    def _shaped(self, origin: torch.Tensor) -> torch.Tensor:
        """An image keeps its axes here, even if the model takes it flat."""
        return origin.detach().float().nan_to_num().reshape(len(origin), *self._shape)

    def _looks(self, origin: torch.Tensor) -> torch.Tensor:
        """Statistics that tell dark, saturated, noisy or blurred inputs from the rest."""
        change = ((origin - self.views.blurred(origin)).abs() / self._unit.median()).flatten(1)
        detail = change[:, :: change.shape[1] // LOOKED_AT_VALUES | 1].cpu().numpy()
        values = origin.flatten(1)
        quartile = detail.shape[1] // 4
        looks = [
            values.mean(1).cpu(),
            values.std(1, correction=0).cpu(),
            (values == values.amin(1, keepdim=True)).float().mean(1).cpu(),
            np.log(detail.mean(1) + FINEST_DETAIL),
            np.log(np.partition(detail, quartile)[:, quartile] + FINEST_DETAIL),
            np.log(detail + FINEST_DETAIL).mean(1),
        ]
        return torch.stack([torch.as_tensor(look) for look in looks], dim=1)


def _sketch(values: torch.Tensor) -> torch.Tensor:
    """A count sketch: at most SKETCH_WIDTH columns, with about the same distances."""
    values = values.reshape(len(values), -1).float()
    if values.shape[1] <= SKETCH_WIDTH:
        return values
    values = torch.nn.functional.pad(values, (0, -values.shape[1] % SKETCH_WIDTH))
    signs = torch.randint(2, values.shape[1:], generator=torch.Generator().manual_seed(0))
    return (values * (2 * signs - 1).to(values)).reshape(len(values), -1, SKETCH_WIDTH).sum(1)


def _bag_of_words(tokens: np.ndarray) -> torch.Tensor:
    """Which tokens occur, since texts are not alike position by position."""
    slots = torch.tensor(tokens.reshape(len(tokens), -1), dtype=torch.int64) % SKETCH_WIDTH
    present = torch.zeros(len(slots), SKETCH_WIDTH).scatter(1, slots, 1.0)
    return torch.nn.functional.normalize(present)
