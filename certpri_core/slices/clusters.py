"""Groups of inputs that lie together in some embedding. No label is read here."""

import warnings

import numpy as np
from scipy.special import entr
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.extmath import randomized_svd


FEWEST_INPUTS = 100
DIMENSIONS, CELL_DIMENSIONS = 96, 24  # a small mark shows only in the finer components
INPUTS_A_DIMENSION = 20
CELLS = 16  # in each space
INPUTS_A_CELL = 25
SEEDS, MOST_ISLANDS = 600, 80
FIXED_ROUNDS, FIXED_SHARE, FREE_ROUNDS = 3, 0.04, 6
SHARES = 0.003, 0.35  # the least and the most of the inputs that an island holds
SAME = 0.8  # Jaccard


class Clusters:
    """Two kinds, fitted on a sample. Both can place any other input.

    A *cell* is a k-means cluster in one space. An *island* lies beyond a gap along one direction
    of all spaces together. Islands hold what k-means splits by class, such as a sticker's carriers.
    """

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
        self._directions, self._shores = _islands((joined - self._mean) @ self._whiten)
        self.count = sum(cells.n_clusters for cells in self._cells) + len(self._shores)

    def flags(self, values: dict[str, np.ndarray]) -> np.ndarray:
        """Inputs × clusters."""
        points = [space(values[name]) for name, space in self._spaces.items()]
        along = (np.hstack(points) - self._mean) @ self._whiten @ self._directions.T
        cells = [
            fitted.predict(part[:, :CELL_DIMENSIONS])[:, None] == np.arange(fitted.n_clusters)
            for part, fitted in zip(points, self._cells, strict=True)
        ]
        return np.hstack([along > self._shores, *cells])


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


def _islands(white: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From single inputs, alternate Fisher's direction and the best cut along it.

    In whitened coordinates that direction is the members' mean. The first cuts are at a fixed
    share, since a free one would stay with the seed's nearest neighbours.
    """
    directions = white[:: len(white) // SEEDS + 1]
    for _ in range(FIXED_ROUNDS):
        along, size = directions @ white.T, int(FIXED_SHARE * len(white))
        directions = (along >= np.partition(along, -size)[:, [-size]]).astype(np.float32) @ white
    for _ in range(FREE_ROUNDS):
        unit = directions / (np.linalg.norm(directions, axis=1, keepdims=True) + 1e-12)
        shores, misfit = _cuts(along := unit @ white.T)
        members = (along > shores[:, None]).astype(np.float32)
        kept = _distinct(members, np.argsort(misfit))
        directions = members[kept] @ white
    return unit[kept[:MOST_ISLANDS]], shores[kept[:MOST_ISLANDS]]


def _cuts(along: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row, the cut that two Gaussians of one variance fit best, and their misfit."""
    ordered, total = -np.sort(-along, axis=1), along.shape[1]
    sizes = np.unique(np.geomspace(max(5, SHARES[0] * total), SHARES[1] * total, 200).astype(int))
    share = sizes / total
    sums = np.cumsum(ordered[:, : sizes[-1]], axis=1)[:, sizes - 1]
    between = np.square(sums / sizes - along.mean(1, keepdims=True)) * share / (1 - share)
    within = np.maximum(1 - between / (along.var(1, keepdims=True) + 1e-12), 0.01)
    misfit = np.log(within) / 2 + entr(share) + entr(1 - share)
    rows, best = np.arange(len(along)), sizes[misfit.argmin(1)]
    return (ordered[rows, best - 1] + ordered[rows, best]) / 2, misfit.min(1)


def _distinct(members: np.ndarray, order: np.ndarray) -> list[int]:
    shared = members @ members.T
    sizes = shared.diagonal()
    same = shared >= SAME * (sizes + sizes[:, None] - shared)
    kept: list[int] = []
    for row in order.tolist():
        if sizes[row] and not same[row, kept].any():
            kept.append(row)
    return kept
