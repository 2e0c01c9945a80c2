"""A quick second model for any task: kernel ridge regression, with leave-one-out outputs."""

from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import log_expit, log_softmax
from sklearn.metrics import euclidean_distances

from certpri_core.tasks import Task

LANDMARKS = 1024
WIDTH = 2.0  # of the Gaussian kernel, in mean squared distances
PENALTIES = np.logspace(-4, 1, 11)
LARGEST_SCALE = 30.0


class Ridge:
    """Fitted to dense or sparse `points` in a random order, and an array of their labels.

    The kernel is kept to the first points (Nyström's method), so an input's cost has a bound.
    """

    def __init__(self, task: Task, points: Any, labels: np.ndarray) -> None:
        self._task, self._landmarks = task, points[:LANDMARKS]
        distances = euclidean_distances(points, self._landmarks, squared=True)
        self._width = WIDTH * float(np.median(distances.mean(axis=1))) or 1.0
        kernel = np.exp(-distances / self._width).astype(np.float32)
        sizes, axes = np.linalg.eigh(kernel[:LANDMARKS])
        kept = sizes > 1e-6 * sizes[-1]
        whiten = axes[:, kept] / np.sqrt(sizes[kept])
        self._centre = kernel.mean(axis=0)
        features = (kernel - self._centre) @ whiten
        variances, turn = np.linalg.eigh(features.T @ features)
        features, variances = features @ turn, variances.clip(min=0)

        targets = labels[:, None] == np.arange(task.n_outputs) if task.one_class else labels
        self._mean = targets.mean(axis=0, dtype=np.float64)
        centred = (targets - self._mean).astype(np.float32)
        products, squares = features.T @ centred, np.square(features)

        def fit(penalty: float) -> tuple[np.ndarray, np.ndarray]:
            """The slopes, and what each point's fit would miss if it were left out."""
            shrunk = 1 / (variances + np.float32(penalty))
            slopes = products * shrunk[:, None]
            freedom = np.maximum(1 - 1 / len(centred) - squares @ shrunk, 1e-4)
            return slopes, (centred - features @ slopes) / freedom[:, None]

        slopes, misses = min(map(fit, PENALTIES), key=lambda pair: np.square(pair[1]).sum())
        self._slopes = whiten @ (turn @ slopes)
        self._scale = self._sharpness(targets - misses, targets)
        self.left_out = self._outputs(targets - misses)

    def outputs(self, points: Any) -> np.ndarray:
        """Logits, or a regression's values."""
        kernel = np.exp(-euclidean_distances(points, self._landmarks, squared=True) / self._width)
        return self._outputs((kernel - self._centre) @ self._slopes + self._mean)

    def _outputs(self, fitted: np.ndarray) -> np.ndarray:
        return self._scale * (fitted - 0.5) if self._task.has_classes else fitted

    def _sharpness(self, fitted: np.ndarray, targets: np.ndarray) -> float:
        """The factor that makes fitted shares into honest logits."""

        def loss(scale: float) -> float:
            logits = scale * (fitted - 0.5)
            if self._task.one_class:
                return -float(log_softmax(logits, axis=1)[targets].sum())
            return -float(log_expit(np.where(targets, logits, -logits)).sum())

        if not self._task.has_classes:
            return 1.0
        return float(minimize_scalar(loss, bounds=(0, LARGEST_SCALE), options={"xatol": 0.05}).x)
