"""Groups of inputs that lie together in some embedding. No label is read here."""

import warnings

import numpy as np
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.extmath import randomized_svd

from certpri_core.analysis.slices.attributes.isolated_clusters import find_islands

FEWEST_INPUTS = 100
DIMENSIONS, CELL_DIMENSIONS = 96, 24  # a small mark shows only in the finer components
INPUTS_A_DIMENSION = 20
CELLS = 16  # in each space
INPUTS_A_CELL = 25
SEEDS, MOST_ISLANDS = 256, 60


class Clusters:
    """k-means cells in each space, and islands in all together. Fitted on a sample."""

    def __init__(self, sample: dict[str, np.ndarray]) -> None:
        varied = {n: v for n, v in sample.items() if len(v) >= FEWEST_INPUTS and (v != v[0]).any()}
        self._spaces = {name: _Components(values) for name, values in varied.items()}
        self.count = 0
        if not self._spaces:
            return
        points = [space(varied[name]) for name, space in self._spaces.items()]
        self._cells = [_k_means(part[:, :CELL_DIMENSIONS]) for part in points]
        joined = np.hstack(points)
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(joined.T)))
        self._mean = joined.mean(0)
        self._whiten = (axes / np.sqrt(variances.clip(0) + 1e-4 * variances[-1] + 1e-12)).astype(
            np.float32
        )
        seeds = np.arange(0, len(joined), len(joined) // SEEDS + 1)
        islands = find_islands((joined - self._mean) @ self._whiten, seeds)
        self._directions, self._shores = (part[:MOST_ISLANDS] for part in islands)
        self.count = sum(cells.n_clusters for cells in self._cells) + len(self._shores)

    def place(self, values: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Inputs × clusters, and the inputs' whitened coordinates."""
        points = [space(values[name]) for name, space in self._spaces.items()]
        white = (np.hstack(points) - self._mean) @ self._whiten
        cells = [
            fitted.predict(part[:, :CELL_DIMENSIONS])[:, None] == np.arange(fitted.n_clusters)
            for part, fitted in zip(points, self._cells, strict=True)
        ]
        return np.hstack([white @ self._directions.T > self._shores, *cells]), white


class _Components:
    """A sample's principal components, scaled to a total variance of at most 1."""

    def __init__(self, sample: np.ndarray) -> None:
        # A few wild inputs, such as a sensor's error code, must not set the scale for all.
        self._limits = np.quantile(
            sample[:: len(sample) // 1024 + 1], [0.002, 0.998], axis=0
        ).astype(np.float32)
        centred = sample.clip(*self._limits)
        self._mean = centred.mean(0)
        centred -= self._mean
        scale = float(np.sqrt(np.square(centred).sum(1).mean(dtype=np.float64))) or 1.0
        count = min(DIMENSIONS, sample.shape[1], len(sample) // INPUTS_A_DIMENSION)
        self._axes = randomized_svd(centred / scale, count, n_iter=1, random_state=0)[2].T / scale

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return (values.clip(*self._limits) - self._mean) @ self._axes


def _k_means(points: np.ndarray) -> KMeans:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # rough cells will do
        count = min(CELLS, len(points) // INPUTS_A_CELL)
        return KMeans(count, init="random", n_init=1, max_iter=10, random_state=0).fit(points)
