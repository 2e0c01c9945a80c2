"""Plots one input's sampled gradient norms, and the reverse Weibull fit to their maxima."""

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots
from scipy.stats import weibull_max

from .style import ACCENT, BUG, MAIN, MUTED, dots, line, with_layout


def weibull_plot(fit: np.void) -> go.Figure:
    """Plot the norms as shares of the endpoint L, since their own size can be 1e-40."""
    endpoint = float(fit["endpoint"]) or 1.0
    norms = fit["norms"] / endpoint
    maxima = np.sort(norms.max(axis=1))
    figure = make_subplots(1, 3, subplot_titles=("Sampled norms", "Density", "CDF"))
    batches = np.arange(1, len(norms) + 1)
    samples = dots(norms.ravel(), batches.repeat(norms.shape[1]), "Sampled norms", MUTED, 6)
    figure.add_trace(samples, 1, 1)
    figure.add_trace(dots(norms.max(axis=1), batches, "Batch maxima", BUG), 1, 1)
    figure.add_trace(dots([fit["origin_norm"] / endpoint], [0], "At the input", ACCENT), 1, 1)

    steps = np.arange(1, len(maxima) + 1) / (len(maxima) + 1)
    for column, heights in ((2, np.zeros(len(maxima))), (3, steps)):
        marks = dots(maxima, heights, "Batch maxima", BUG).update(showlegend=False)
        figure.add_trace(marks, 1, column)
    if fit["scale"] > 0:
        law = weibull_max(fit["shape"], 1, fit["scale"] / endpoint)
        x = np.linspace(1 - 1.5 * (1 - maxima[0]), 1, 200)
        figure.add_trace(line(x, law.pdf(x), "Fit", MAIN), 1, 2)
        figure.add_trace(line(x, law.cdf(x), "Fit", MAIN, showlegend=False), 1, 3)
    for column in (1, 2, 3):
        figure.add_vline(1, row=1, col=column, line={"color": MAIN, "dash": "dash"})
    figure.add_trace(line([None], [None], "Endpoint L", MAIN, "dash"), 1, 1)
    with_layout(figure, None, "Batch", 380).update_xaxes(title="Gradient norm ÷ L")
    return figure.update_layout(legend={"y": 1.14}, margin={"t": 70})
