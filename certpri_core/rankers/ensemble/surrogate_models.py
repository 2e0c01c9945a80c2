"""Quick second models for any task, fitted to points in a random order and to their labels.

`outputs` gives logits or values. `left_out` holds them for each fitted point, as if it were new.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import log_expit, log_softmax
from sklearn.ensemble import ExtraTreesRegressor, RandomForestRegressor
from sklearn.metrics import euclidean_distances

from certpri_core.tasks import Task

Points = Callable[[np.ndarray], Any]
"""From rising indices to a dense or sparse matrix with a row for each."""

FITTED_INPUTS = 4096  # so that time grows linearly
FEWEST_INPUTS = 30
LANDMARKS = 1024
WIDTH = 2.0  # of the Gaussian kernel, in mean squared distances
PENALTIES = np.logspace(-4, 1, 11)
LARGEST_SCALE = 30.0
TREES = 80
LEAST_SHARE = 0.005


class Forest:
    """A forest, which errs on a table in other ways than a network does.

    Classes often turn on an exact threshold. For values, random thresholds give a smoother fit.
    """

    def __init__(self, task: Task, points: Any, labels: np.ndarray) -> None:
        self._task, targets = task, _targets(task, labels).astype(np.float64)
        kind, leaf, share = (
            (RandomForestRegressor, 4, 0.3) if task.has_classes else (ExtraTreesRegressor, 1, 1.0)
        )
        flat = targets if targets.shape[1] > 1 else targets[:, 0]
        self._trees = fit_forest(kind, points, flat, leaf=leaf, share=share)
        self.left_out = self._outputs(self._trees.oob_prediction_)

    def outputs(self, points: Any) -> np.ndarray:
        return self._outputs(self._trees.predict(points))

    def scatter(self, points: Any) -> np.ndarray:
        """Return the standard deviation of the trees' answers."""
        answers = np.array([tree.predict(points) for tree in self._trees.estimators_])
        return answers.std(axis=0).reshape(len(points), -1).mean(axis=1)

    def _outputs(self, means: np.ndarray) -> np.ndarray:
        means = means.reshape(len(means), -1)
        if not self._task.has_classes:
            return means
        others = 1 if self._task.one_class else 1 - means
        return np.log(means + LEAST_SHARE) - np.log(others + LEAST_SHARE)


class Ridge:
    """Kernel ridge regression on dense or sparse points.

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

        targets = _targets(task, labels)
        self._mean = targets.mean(axis=0, dtype=np.float64)
        centred = (targets - self._mean).astype(np.float32)
        products, squares = features.T @ centred, np.square(features)

        def fit(penalty: float) -> tuple[np.ndarray, np.ndarray]:
            """Return the slopes, and each point's leave-one-out residual."""
            shrunk = 1 / (variances + np.float32(penalty))
            slopes = products * shrunk[:, None]
            freedom = np.maximum(1 - 1 / len(centred) - squares @ shrunk, 1e-4)
            return slopes, (centred - features @ slopes) / freedom[:, None]

        slopes, misses = min(map(fit, PENALTIES), key=lambda pair: np.square(pair[1]).sum())
        self._slopes = whiten @ (turn @ slopes)
        self._scale = self._logit_scale(targets - misses, targets) if task.has_classes else 1.0
        self.left_out = self._outputs(targets - misses)

    def outputs(self, points: Any) -> np.ndarray:
        kernel = np.exp(-euclidean_distances(points, self._landmarks, squared=True) / self._width)
        return self._outputs((kernel - self._centre) @ self._slopes + self._mean)

    def _outputs(self, fitted: np.ndarray) -> np.ndarray:
        return self._scale * (fitted - 0.5) if self._task.has_classes else fitted

    def _logit_scale(self, fitted: np.ndarray, targets: np.ndarray) -> float:
        """Find the factor that turns fitted shares into calibrated logits (temperature scaling)."""

        def loss(scale: float) -> float:
            logits = scale * (fitted - 0.5)
            if self._task.one_class:
                return -float(log_softmax(logits, axis=1)[targets].sum())
            return -float(log_expit(np.where(targets, logits, -logits)).sum())

        return float(minimize_scalar(loss, bounds=(0, LARGEST_SCALE), options={"xatol": 0.05}).x)


def fit_forest(kind: Any, points: Any, labels: np.ndarray, *, leaf: int, share: float = 1.0) -> Any:
    """Fit a forest with out-of-bag predictions. A split tries at most `share` of the columns."""
    return kind(
        TREES,
        min_samples_leaf=leaf,
        max_features=min(share, 32 / points.shape[1]),
        bootstrap=True,
        oob_score=True,
        random_state=0,
    ).fit(points, labels)


def _targets(task: Task, labels: np.ndarray) -> np.ndarray:
    return labels[:, None] == np.arange(task.n_outputs) if task.one_class else labels
