"""From measurements to the features and groups that the queue learns on."""

import numpy as np
from scipy.special import ndtri

from certpri_core.rankers.learning.measurements import Measurements
from certpri_core.rankers.learning.space import Space, nearest
from certpri_core.rankers.learning.stored import Column


class Describer:
    def __init__(self, sample: Measurements, scores: np.ndarray, regression: bool) -> None:
        self._scores, self._regression = scores, regression
        self._spaces = {name: Space(getattr(sample, name)) for name in ("last", "values")}
        signals = self._signals(sample, scores, same=True)
        self._sorted = [np.sort(values) for values in signals.values()]
        self.columns = [Column(name, 0.0, 0.5) for name in signals]

    def describe(
        self, measured: Measurements, scores: np.ndarray, *, same: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        signals = self._signals(measured, scores, same=same).values()
        ranks = [
            (known.searchsorted(values) + known.searchsorted(values, "right") + 1)
            / (2 * len(known) + 2)
            for known, values in zip(self._sorted, signals, strict=True)
        ]
        return ndtri(np.column_stack(ranks)), np.zeros((1, len(scores)), np.uint8)

    def _signals(
        self, measured: Measurements, scores: np.ndarray, *, same: bool
    ) -> dict[str, np.ndarray]:
        signals = {name: np.nan_to_num(scores[name]) for name in ("log_odds", "log_slope")}
        for name in dict.fromkeys(measured.views):
            chosen = np.array(measured.views) == name
            signals[name] = measured.responses[:, 1:][:, chosen].mean(1)
        for name, space in self._spaces.items():
            points, signals[f"{name} left out"] = space.project(getattr(measured, name))
            found, distances = nearest(points, space.points, same=same)
            signals[f"{name} distance"] = distances.mean(1)
            if not self._regression:
                agree = self._scores["predicted"][found] == scores["predicted"][:, None]
                signals[f"{name} support"] = agree.mean(1)
        return signals
