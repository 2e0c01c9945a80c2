"""Groups of inputs that lie together in some embedding. No label is read here."""

import warnings

import numpy as np
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning

from certpri_core.rankers.learning.space import Space, squared_distances

FEWEST_INPUTS = 100
CELLS, SEEDS = 16, 48  # in each space
INPUTS_A_CELL = 25
ROUNDS = 12
SHARES = 0.003, 0.35  # the least and the most of the inputs that an island holds
SAME = 0.8  # Jaccard


class Clusters:
    """Two kinds, fitted on a sample. Both can place any other input.

    A *cell* is a k-means cluster in one space. An *island* lies beyond a gap along one direction
    of all spaces together. Islands hold what k-means splits by class, such as a sticker's carriers.
    """

    def __init__(self, sample: dict[str, np.ndarray]) -> None:
        varied = {n: v for n, v in sample.items() if len(v) >= FEWEST_INPUTS and (v != v[0]).any()}
        self._spaces = {name: Space(values) for name, values in varied.items()}
        self.count = 0
        if not self._spaces:
            return
        points = [space.points for space in self._spaces.values()]
        self._centres = [_k_means(part, CELLS).cluster_centers_ for part in points]
        joined = np.hstack(points)
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(joined.T)))
        self._mean = joined.mean(0)
        self._whiten = (axes / np.sqrt(variances + 1e-4 * variances[-1])).astype(np.float32)
        white = (joined - self._mean) @ self._whiten
        cells = [_k_means(part, SEEDS).labels_ for part in (*points, white)]
        seeds = np.hstack([labels[:, None] == np.unique(labels) for labels in cells])
        self._directions, self._shores = _islands(white, seeds)
        self.count = sum(map(len, self._centres)) + len(self._shores)

    def flags(self, values: dict[str, np.ndarray]) -> np.ndarray:
        """Inputs × clusters."""
        points = [space.project(values[name])[0] for name, space in self._spaces.items()]
        along = (np.hstack(points) - self._mean) @ self._whiten @ self._directions.T
        cells = [
            squared_distances(part, centres).argmin(1)[:, None] == np.arange(len(centres))
            for part, centres in zip(points, self._centres, strict=True)
        ]
        return np.hstack([along > self._shores, *cells])


def _k_means(points: np.ndarray, most: int) -> KMeans:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # rough cells will do
        count = min(most, len(points) // INPUTS_A_CELL)
        return KMeans(count, max_iter=15, random_state=0).fit(points)


def _islands(white: np.ndarray, seeds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From each seed, alternate Fisher's direction and the best cut along it.

    In whitened coordinates that direction is the members' mean.
    """
    members = seeds.T
    for _ in range(ROUNDS):
        directions = members.astype(np.float32) @ white
        directions /= np.linalg.norm(directions, axis=1, keepdims=True) + 1e-12
        along = directions @ white.T
        shores, misfit = _cuts(along)
        members = along > shores[:, None]
        kept = _distinct(members, np.argsort(misfit))
        members, directions, shores = members[kept], directions[kept], shores[kept]
    return directions, shores


def _cuts(along: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row, the cut that two Gaussians fit best (Kittler and Illingworth, 1986)."""
    ordered, total = -np.sort(-along, axis=1), along.shape[1]
    sizes = np.unique(np.geomspace(max(5, SHARES[0] * total), SHARES[1] * total, 200).astype(int))
    sums, squares = (np.cumsum(ordered**power, axis=1, dtype=np.float64) for power in (1, 2))
    misfit = np.zeros((len(along), len(sizes)))
    for count, first, second in (
        (sizes, sums[:, sizes - 1], squares[:, sizes - 1]),
        (total - sizes, sums[:, -1:] - sums[:, sizes - 1], squares[:, -1:] - squares[:, sizes - 1]),
    ):
        variance = np.maximum(second / count - (first / count) ** 2, 0) + 0.02
        misfit += count * (np.log(variance) / 2 - np.log(count / total))
    rows, best = np.arange(len(along)), sizes[misfit.argmin(1)]
    return (ordered[rows, best - 1] + ordered[rows, best]) / 2, misfit.min(1)


def _distinct(members: np.ndarray, order: np.ndarray) -> list[int]:
    shared = (weights := members.astype(np.float32)) @ weights.T
    sizes = shared.diagonal()
    same = shared >= SAME * (sizes + sizes[:, None] - shared)
    kept: list[int] = []
    for row in order.tolist():
        if sizes[row] and not same[row, kept].any():
            kept.append(row)
    return kept
