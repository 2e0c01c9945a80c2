import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import weibull_max

from certpri_core.gamma.score_records import FitStatus, fit_dtype
from certpri_core.gamma.weibull_fit import fit_maxima


def fitted(maxima, origin=0.0):
    maxima = np.atleast_2d(maxima)
    fits = np.zeros(len(maxima), fit_dtype(maxima.shape[1], 1))
    fits["norms"], fits["origin_norm"] = maxima[:, :, None], origin
    fit_maxima(fits)
    return fits


def test_known_parameters_are_recovered():
    fits = fitted(weibull_max(3, loc=5, scale=2).rvs((50, 300), random_state=0))
    medians = [np.median(fits[name]) for name in ("endpoint", "shape", "scale")]
    assert medians == pytest.approx([5, 3, 2], rel=0.08)
    assert (fits["status"] == FitStatus.OK).all()


@pytest.mark.parametrize(
    ("maxima", "status"),
    [
        ([1] * 6, FitStatus.EQUAL_MAXIMA),
        ([1], FitStatus.EQUAL_MAXIMA),
        ([0] * 6, FitStatus.NO_GRADIENT),
        ([0.87, 0.89, 0.89, 0.91, 0.94, 0.98], FitStatus.UPPER_EDGE),
        (1 - np.linspace(0, 1, 100) ** 2, FitStatus.LOWER_EDGE),
    ],
)
def test_doubtful_fits_say_so(maxima, status):
    assert fitted(maxima)["status"] == status


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(st.lists(st.floats(0, 1, width=32), min_size=1, max_size=8), st.floats(0, 1, width=32))
def test_the_endpoint_is_finite_and_no_norm_exceeds_it(maxima, origin):
    (fit,) = fitted(maxima, origin)
    assert max(*maxima, origin) <= fit["endpoint"] < np.inf
    assert 1 <= fit["shape"] <= 10.001 and 0 <= fit["scale"] < np.inf
