import numpy as np
import pytest

from certpri_core.metrics.krippendorff_alpha import krippendorff_alpha


def test_nominal_alpha_worked_out_on_paper():
    # Six values, three of each class: 18 unequal ordered pairs, 2 of them inside a unit.
    units = [["cat", "cat"], ["dog", "dog"], ["cat", "dog"], ["alone"]]
    assert krippendorff_alpha(units, interval=False) == pytest.approx(1 - 5 * 2 / 18)


@pytest.mark.parametrize("level", ["nominal", "interval"])
def test_alpha_matches_the_krippendorff_package(level):
    reference = pytest.importorskip("krippendorff")
    rng = np.random.default_rng(0)
    table = (rng.integers(5, size=60) + (rng.random((4, 60)) < 0.3)).astype(float)
    table[rng.random(table.shape) < 0.4] = np.nan
    units = [list(column[~np.isnan(column)]) for column in table.T]
    assert krippendorff_alpha(units, interval=level == "interval") == pytest.approx(
        reference.alpha(table, level_of_measurement=level)
    )


def test_vectors_differ_by_squared_distance():
    # The pairs' squared distances are 1 and 0 inside units, and 25, 25, 18 and 18 across them.
    units = [[(0, 0), (0, 1)], [(3, 4), (3, 4)]]
    assert krippendorff_alpha(units, interval=True) == pytest.approx(1 - 3 * 1 / 87)


@pytest.mark.parametrize("interval", [False, True])
@pytest.mark.parametrize("units", [[], [[1], [2]], [[0.1, 0.1, 0.1], [0.1, 0.1]]])
def test_undefined_without_pairs_or_variation(units, interval):
    assert krippendorff_alpha(units, interval=interval) is None
