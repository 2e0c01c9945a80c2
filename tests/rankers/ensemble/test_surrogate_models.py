import numpy as np
from sklearn.kernel_ridge import KernelRidge
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.preprocessing import KernelCenterer

from certpri_core.rankers.ensemble import surrogate_models
from certpri_core.tasks import named


def test_a_point_left_out_of_the_ridge_gets_what_a_fit_without_it_would_say(monkeypatch):
    monkeypatch.setattr(surrogate_models, "PENALTIES", [0.3])
    generator = np.random.default_rng(0)
    x, y = generator.normal(size=(40, 8)), generator.normal(size=(40, 2))
    ridge = surrogate_models.Ridge(named("regression", 2), x, y)
    kernel = rbf_kernel(x, gamma=1 / ridge._width)
    centre = KernelCenterer().fit(kernel[1:, 1:])
    others = KernelRidge(alpha=0.3, kernel="precomputed")
    others.fit(centre.transform(kernel[1:, 1:]), y[1:] - y[1:].mean(0))
    expected = others.predict(centre.transform(kernel[:1, 1:])) + y[1:].mean(0)
    np.testing.assert_allclose(ridge.left_out[:1], expected, atol=1e-3)
