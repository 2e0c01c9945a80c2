"""A reference sample in one representation, against which any input is measured."""

import numpy as np
from sklearn.utils.extmath import randomized_svd

DIMENSIONS = 32
NEIGHBOURS = 10


class Space:
    """The sample's principal components, scaled to a total variance of 1."""

    def __init__(self, sample: np.ndarray) -> None:
        self._mean = sample.mean(0)
        centred = sample - self._mean
        self._scale = float(np.sqrt((centred.astype(np.float64) ** 2).sum(1).mean())) or 1.0
        count = min(DIMENSIONS, *sample.shape)
        self._axes = randomized_svd(centred / self._scale, count, n_iter=3, random_state=0)[2].T
        self.points = self.project(sample)[0]

    def project(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Coordinates, and the squared length that they leave out."""
        centred = np.clip((values - self._mean) / self._scale, -1e6, 1e6)
        points = centred @ self._axes
        left_out = (centred**2).sum(1) - (points**2).sum(1)
        return points, np.maximum(left_out, 1e-4)  # below this it is rounding noise


def squared_distances(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    distances = points @ (-2 * others.T)
    distances += (others**2).sum(1)
    distances += (points**2).sum(1)[:, None]
    return np.maximum(distances, 0, out=distances)


def nearest(
    points: np.ndarray, others: np.ndarray, *, same: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Each point's nearest others and their squared distances. If `same`, never itself."""
    distances = squared_distances(points, others)
    if same and len(others) > 1:
        np.fill_diagonal(distances, np.inf)
    count = max(1, min(NEIGHBOURS, len(others) - same))
    found = np.argpartition(distances, count - 1, axis=1)[:, :count]
    return found.copy(), np.take_along_axis(distances, found, axis=1)
