"""Running the model for the queue's signals. No label is read here."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import torch

from certpri_core.models.input_reader import Inputs
from certpri_core.models.subject import Batch, Subject
from certpri_core.rankers.ensemble.augmentations import Views
from certpri_core.rankers.ensemble.neighbour_opinions import LARGEST, SKETCH_WIDTH, sketch
from certpri_core.rankers.opinions import Opinion

LOOKED_AT_VALUES = 4096
FINEST_DETAIL = 0.003  # in spreads; about a quarter of an 8-bit grey level
LOOKS = ("mean", "contrast", "blank", "roughness", "fine grain", "grain")


@dataclass(frozen=True)
class Measurements:
    """All float32 and finite."""

    outputs: np.ndarray  # a regression's values, or the predicted class's log-odds as one column
    responses: np.ndarray  # for each view: the same class's log-odds, or how far the values moved
    looks: np.ndarray  # the input's own statistics, named by LOOKS
    spaces: dict[str, np.ndarray]  # "input", "last" and, if the model shows one, "middle" layer


class Probe:
    """Measures inputs, in the units of `views`."""

    def __init__(self, subject: Subject, views: Views) -> None:
        self._task, self.views = subject.task, views
        values = subject.read(np.arange(1)).values
        self._text = subject.dataset.form == "text" and values.dtype.kind in "iu"
        # Wide columns must not drown the rest, nor nearly constant ones be blown up.
        spread = self.views.spread
        self._unit = spread.clamp(min=float(spread[spread > 0].median()) if spread.any() else 1)

    def fits(self, other: Subject) -> bool:
        """Whether another subject's inputs can be measured in the same units."""
        return other.batch(other.read(np.arange(1))).origin.numel() == math.prod(self.views.shape)

    @torch.no_grad()
    def measure(
        self,
        subject: Subject,
        indices: np.ndarray,
        advance: Callable[[int], None],
        views: Sequence[Opinion] = (),
    ) -> Measurements:
        parts = []
        for inputs, batch in subject.batches(indices):
            parts.append(self._measure_batch(inputs, batch))
            advance(len(inputs))
        joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        levels = np.reshape([view.level[indices] for view in views], (len(views), len(indices)))
        responses = np.nan_to_num(levels.T).clip(-LARGEST, LARGEST).astype(np.float32)
        return Measurements(joined.pop("outputs"), responses, joined.pop("looks"), joined)

    def _measure_batch(self, inputs: Inputs, batch: Batch) -> dict[str, np.ndarray]:
        origin, outputs = self.views.shaped(batch.origin), batch.outputs(batch.origin)
        decision = self._task.decide(outputs)
        layers = list(batch.hidden().values()) or [outputs]
        measured = {
            "outputs": self._task.followed(outputs, decision),
            "looks": self._looks(origin),
            "input": (
                _bag_of_words(inputs.values)
                if self._text
                else sketch((origin - self.views.mean) / self._unit)
            ),
            "last": sketch(layers[-1]),
        }
        if len(layers) > 1:
            measured["middle"] = sketch(layers[(len(layers) - 1) // 2])
        return {
            name: values.float().nan_to_num().clamp(-LARGEST, LARGEST).cpu().numpy()
            for name, values in measured.items()
        }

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


def _bag_of_words(tokens: np.ndarray) -> torch.Tensor:
    """Which tokens occur, since texts are not alike position by position."""
    slots = torch.tensor(tokens.reshape(len(tokens), -1), dtype=torch.int64) % SKETCH_WIDTH
    present = torch.zeros(len(slots), SKETCH_WIDTH).scatter(1, slots, 1.0)
    return torch.nn.functional.normalize(present)
