import numpy as np

from certpri_core.rankers.active.pca_space import nearest


def test_neighbours_are_the_nearest_other_points():
    points = np.random.default_rng(0).normal(size=(300, 5))
    expected = np.linalg.norm(points[:, None] - points, axis=2).argsort(axis=1)[:, 1:11]
    assert np.sort(nearest(points, points, in_sample=True)).tolist() == np.sort(expected).tolist()
