import numpy as np
import pytest
from scipy.stats import weibull_max

from app.figures import attribution_plots
from app.figures.movement_plots import class_groups, layer_maps
from app.figures.weibull_plot import cdf_plot, weibull_plot
from certpri_core.gamma.score_records import fit_dtype
from certpri_core.gamma.weibull_fit import fit_maxima


def test_hundreds_of_classes_are_not_painted_alike():
    classes = np.array([-1, 7, 7, *range(497)])
    arrays = {"positions": np.ones((1, 500, 2)), "layers": ["output"], "indices": np.arange(500)}
    figure = layer_maps(arrays, class_groups(classes, str), [""] * 500, lasso=False)
    colors = np.concatenate([np.broadcast_to(t.marker.color, len(t.x)) for t in figure.data])
    assert len(colors) == 500 and np.unique(colors, return_counts=True)[1].max() == 4
    assert [trace.name for trace in figure.data] == [
        "No prediction",
        "497 classes, in hues by their order",
    ]
    names = [group.name for group in class_groups(np.r_[np.full(40, 3), np.arange(30)], str)]
    assert names == ["20 more, a hue each", *"0123456789"]


def test_bars_put_the_strongest_column_on_top_and_moments_in_their_place():
    figure = attribution_plots.column_bars(np.array(["a", "<b>", "c"]), np.array([1.0, -3, 2]))
    assert figure.data[0].x.tolist() == [1, 2, -3]
    assert figure.layout.yaxis.ticktext == ("a", "c", "&lt;b&gt;")
    figure = attribution_plots.time_bars(np.array([0.0, 40, 80]), np.array([1.0, -1]))
    assert figure.data[0].x.tolist() == [25, 75]


def test_the_weibull_curves_are_scipys_in_the_slopes_own_unit():
    fits = np.zeros(1, fit_dtype(6, 10))
    fits["norms"], fits["log_unit"] = np.random.default_rng(0).uniform(0.5, 1, (6, 10)), -40
    fits["origin_norm"] = 0.7
    fit_maxima(fits)
    fit, unit = fits[0], np.exp(-40)
    law = weibull_max(fit["shape"], fit["endpoint"] * unit, fit["scale"] * unit)
    density, cdf = weibull_plot(fit).data[-1], cdf_plot(fit).data[0]
    assert density.y == pytest.approx(law.pdf(density.x) / law.pdf(density.x).max(), abs=1e-6)
    assert cdf.y == pytest.approx(law.cdf(cdf.x), abs=1e-6)
