"""Plots one input's sampled slopes, and the reverse Weibull fit to each batch's steepest."""

import numpy as np
import plotly.graph_objects as go

from .style import ACCENT, BUG, MAIN, MUTED, dots, line, name_on_plot, with_layout

_AXIS = "Slope: output change for each unit moved"
_LARGEST_LOG = 200  # beyond it a slope cannot be plotted in its own unit


def weibull_plot(fit: np.void) -> go.Figure:
    """Draw a row of dots for each batch, and above them the fitted density."""
    unit, axis = _unit(fit)
    norms, end, origin = (
        unit * fit[name].astype(float) for name in ("norms", "endpoint", "origin_norm")
    )
    maxima, count = norms.max(axis=1), len(norms)
    rows = -np.arange(1, count + 1) / count
    low = min(norms.min(), origin)
    room = ((end - low) or end) / 40
    traces = [
        dots(norms.ravel(), rows.repeat(norms.shape[1]), "Sampled slope", MUTED, 6),
        dots(maxima, rows, "Steepest of its batch", BUG),
        dots([origin], [-1.25], "At the input", ACCENT, 10, symbol="diamond"),
    ]
    figure = with_layout(go.Figure(traces), axis, None, 330)
    name_on_plot(figure, low, -0.6, "Sampled slopes,<br>a row a batch", "left")
    name_on_plot(figure, end, -0.6, "Red: steepest<br>of its batch", "right", BUG)
    name_on_plot(figure, origin, -1.25, "At the input", "left", ACCENT)
    if fit["scale"] > 0:
        x = np.linspace(low, end, 400, endpoint=False)
        density = _cdf_and_density(fit, x / unit)[1]
        density /= density.max()
        figure.add_trace(line(x, density, "Weibull fit", MAIN, fill="tozeroy"))
        half = (density > 0.4).argmax()
        name_on_plot(
            figure,
            x[half],
            0.7,
            "Weibull fit to<br>the red dots",
            "left",
            MAIN,
        )
    figure.add_vline(end, line={"color": MAIN, "dash": "dash"})
    value = f" = {end:.3g}" if axis == _AXIS else ""
    name_on_plot(figure, end, 0.9, f"<b>L{value}</b><br>where it ends", "right", MAIN)
    figure.update_xaxes(range=[low - room, end + room], exponentformat="e")
    figure.update_yaxes(visible=False, range=[-1.45, 1.15], fixedrange=True)
    return figure.update_traces(hoverinfo="x+name").update_layout(
        showlegend=False, margin={"t": 10, "l": 105, "r": 105}
    )


def cdf_plot(fit: np.void) -> go.Figure:
    unit, axis = _unit(fit)
    maxima, end = unit * np.sort(fit["norms"].max(axis=1).astype(float)), unit * fit["endpoint"]
    x = np.linspace(end - 1.5 * (end - maxima[0]), end, 200)
    steps = np.arange(1, len(maxima) + 1) / (len(maxima) + 1)
    fitted = line(x, _cdf_and_density(fit, x / unit)[0], "Weibull fit", MAIN)
    figure = go.Figure([fitted, dots(maxima, steps, "Each batch's steepest slope", BUG)])
    return with_layout(figure, axis, "Chance", 300).update_xaxes(exponentformat="e")


def _unit(fit: np.void) -> tuple[float, str]:
    """Return the factor from the stored norms to the plotted ones, and the axis's title."""
    if abs(fit["log_unit"]) < _LARGEST_LOG:
        return float(np.exp(fit["log_unit"])), _AXIS
    return 1 / float(fit["endpoint"]), f"{_AXIS}, as a share of L"


def _cdf_and_density(fit: np.void, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Evaluate `gamma.weibull_fit`'s formula. Importing scipy.stats would take a second."""
    depth, shape = np.maximum(fit["endpoint"] - x, 0) / fit["scale"], float(fit["shape"])
    cdf = np.exp(-(depth**shape))
    return cdf, cdf * shape * depth ** (shape - 1) / fit["scale"]
