import numpy as np
import pytest
from scipy.special import softmax

from certpri_core.explain.path_projection import plane_axes
from tests.support import ladder_run


def test_the_plane_holds_the_path_and_the_models_own_probabilities(workspace):
    run = ladder_run(workspace, classes=2)
    assert run.studies.fit(0) is None
    run.jobs.run("inspect", index=0)
    path = run.studies.path(0)
    assert path["path"][-1] == pytest.approx([float(path["cost"]), 0], abs=1e-6)
    # The logits are the input, so moving t along (1, −1)/√2 adds √2·t to the log-odds.
    log_odds = 1 + np.log(2) + np.sqrt(2) * path["along"]
    expected = softmax(np.stack([log_odds, 0 * log_odds]), axis=0)[0]
    np.testing.assert_allclose(path["surface"], np.tile(expected, (21, 1)), atol=1e-4)


@pytest.mark.parametrize("steps", [np.zeros((1, 5)), [[0, 0, 0], [1, 1, 0], [2, 0, 0]]])
def test_the_planes_axes_are_orthonormal(steps):
    axes = plane_axes(np.array(steps, float))
    np.testing.assert_allclose(axes @ axes.T, np.eye(2), atol=1e-12)
