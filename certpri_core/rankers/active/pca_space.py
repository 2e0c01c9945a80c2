"""A sample's principal components, with nearest neighbours and linear discriminants in them."""

import numpy as np
from sklearn.metrics import euclidean_distances
from sklearn.neighbors import NearestNeighbors
from sklearn.utils.extmath import randomized_svd

DIMENSIONS = 32
NEIGHBOURS = 10
FARTHEST = 1e4
SHRINKAGE = 0.01


class PcaSpace:
    """The sample's principal components, scaled to a total variance of at most 1."""

    def __init__(self, sample: np.ndarray) -> None:
        # A few wild inputs, such as a sensor's error code, must not set the scale for all.
        low, high = np.quantile(sample[:: len(sample) // 512 + 1], [0.01, 0.99], axis=0)
        reach = 3 * float((high - low).max()) or np.inf
        self._limits = (low - reach).astype(np.float32), (high + reach).astype(np.float32)
        centred = sample.clip(*self._limits)
        self._mean = centred.mean(0, dtype=np.float64).astype(np.float32)
        centred -= self._mean
        self._scale = float(np.sqrt(np.square(centred).sum(1).mean(dtype=np.float64))) or 1.0
        count = min(DIMENSIONS, *sample.shape)
        self._axes = randomized_svd(centred / self._scale, count, n_iter=3, random_state=0)[2].T
        self.points = self.project(sample)[0]

    def project(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the coordinates, and the squared length that they leave out."""
        centred = (values.clip(*self._limits) - self._mean) / self._scale
        centred.clip(-FARTHEST, FARTHEST, out=centred)
        points = centred @ self._axes
        return points, np.maximum(np.square(centred).sum(1) - np.square(points).sum(1), 0)


class LinearDiscriminant:
    """Linear discriminant analysis (LDA), fitted to the model's own predictions."""

    def __init__(self, points: np.ndarray, predicted: np.ndarray) -> None:
        self._classes, members = np.unique(predicted, return_inverse=True)
        # Means shrink towards 0, where a spare last row stands for any class not in the sample.
        self._counts = np.append(np.bincount(members), 0)
        sums = np.zeros((len(self._counts), points.shape[1]))
        np.add.at(sums, members, points)
        means = sums / (self._counts[:, None] + 1)
        within = points - means[members]
        covariance = within.T @ within / len(points)
        covariance += np.eye(len(covariance)) * (SHRINKAGE * covariance.diagonal().mean() + 1e-9)
        self._whiten = np.linalg.cholesky(np.linalg.inv(covariance))
        self._means = means @ self._whiten

    def measure(
        self, points: np.ndarray, predicted: np.ndarray, *, in_sample: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the predicted class's lead over the next, and the squared distance to its mean."""
        rows = np.arange(len(points))
        own = np.where(np.isin(predicted, self._classes), self._classes.searchsorted(predicted), -1)
        distances = euclidean_distances(points @ self._whiten, self._means, squared=True)
        distance, count = distances[rows, own], self._counts[own]
        if in_sample:  # as if the input had not counted towards its class
            distance, count = distance * (1 + 1 / count) ** 2, count - 1
        fits = np.log(self._counts + 0.5) - distances / 2
        fits[rows, own] = -np.inf
        return np.log(count + 0.5) - distance / 2 - np.logaddexp.reduce(fits, axis=1), distance


def nearest(points: np.ndarray, others: np.ndarray, *, in_sample: bool = False) -> np.ndarray:
    """Return the rows of each point's nearest others. With `in_sample`, its own is left out."""
    in_sample &= len(others) > 1
    count = min(NEIGHBOURS, len(others) - in_sample)
    search = NearestNeighbors(n_neighbors=count, algorithm="brute")
    return search.fit(others).kneighbors(None if in_sample else points, return_distance=False)
