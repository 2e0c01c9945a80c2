"""Read signals (time series) from the rows of an N×T×C array."""

from typing import Any

import numpy as np

from certpri_core.datasets.prepared.dataset import FormSettings
from certpri_core.datasets.shared_types import Preview
from certpri_core.datasets.sources.array_dataset import ArrayDataset, ArrayFacts
from certpri_core.errors import InputError
from certpri_core.utils.phrases import counted, shape_text

_POINTS, _SMALL_POINTS = 2_000, 120
_CHANNELS, _SMALL_CHANNELS = 32, 4


class SignalArray(ArrayDataset):
    @classmethod
    def settle(cls, facts: ArrayFacts, settings: FormSettings) -> dict[str, Any]:
        if len(facts.shape) > 2:
            raise InputError(
                f"The inputs of {facts.name} are {shape_text(facts.shape)}, but a signal is "
                "steps × channels. Reshape the array, or choose another --form."
            )
        steps, channels = (*facts.shape, 1)[:2]
        # The axes only matter to the plot. Few rows of many values are channels first.
        channels_first = steps <= _CHANNELS and channels >= 4 * steps
        if channels_first:
            steps, channels = channels, steps
        settings.note(
            f"Each input is a signal of {counted(steps, 'step')} in "
            f"{counted(channels, 'channel')}, kept in its own units."
        )
        return {"channels_first": channels_first}

    def preview(self, index: int, *, small: bool = False) -> Preview:
        row = self.row(index).astype(np.float64)
        channels = row if self.details["channels_first"] else row.reshape(len(row), -1).T
        names = self.names_for(len(channels), "channel")
        points, most = (_SMALL_POINTS, _SMALL_CHANNELS) if small else (_POINTS, _CHANNELS)
        series = [
            {"name": name, "values": [float(f"{x:.6g}") for x in _downsampled(values, points)]}
            for name, values in zip(names, channels[:most], strict=False)
        ]
        return {"view": "signal", "series": series}


def _downsampled(values: np.ndarray, points: int) -> list[float]:
    return (values if len(values) <= points else envelope(values, points // 2).ravel()).tolist()


def envelope(values: np.ndarray, segments: int) -> np.ndarray:
    """Return each segment's lowest and highest value, so that a plot loses no spike."""
    starts = np.linspace(0, len(values), segments, endpoint=False).astype(np.int64)
    return np.stack([end.reduceat(values, starts) for end in (np.minimum, np.maximum)], axis=1)


def resampled(samples: np.ndarray, rate: int, wanted: int) -> np.ndarray:
    if rate != wanted:
        from scipy.signal import resample_poly

        samples = resample_poly(samples, wanted, rate)
    return np.asarray(samples, np.float32)


READERS = {"array": SignalArray}
