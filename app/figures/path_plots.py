"""Plots one input's path: on a plane through it, and against the distance moved."""

import numpy as np
import plotly.graph_objects as go

from .style import ACCENT, BUG, MAIN, MUTED, dots, line, with_layout


def path_plot(path: dict[str, np.ndarray], quantity: str, goal: str) -> go.Figure:
    surface = go.Contour(
        x=path["along"],
        y=path["across"],
        z=path["surface"],
        colorscale="Teal",
        opacity=0.75,
        contours={"showlabels": True},
        showscale=False,
        name=quantity,
    )
    x, y = path["path"].T
    end = goal if path["reached"] else "Where the search stopped"
    outline = {"color": "white", "width": 1}
    marks = [
        line(x, y, "Path", BUG, mode="lines+markers", marker={"size": 4}),
        dots([x[0]], [y[0]], "Input", ACCENT, 14, line=outline),
        dots([x[-1]], [y[-1]], end, BUG, 14, line=outline, symbol="star"),
    ]
    figure = with_layout(go.Figure([surface, *marks]), "Along the path", "Across the path", 380)
    return _with_powers_of_ten(figure)


def cost_plot(path: dict[str, np.ndarray], quantity: str, goal: str, radius: float) -> go.Figure:
    costs, target = path["costs"], float(path["target"])
    traces = [
        line(costs, path["values"], "Path", BUG, mode="lines+markers", marker={"size": 4}),
        line([0, costs.max()], [target, target], goal, MUTED, "dot"),
    ]
    figure = with_layout(go.Figure(traces), "Distance from the input", quantity, 380)
    ball = {"fillcolor": MAIN, "opacity": 0.15, "line_width": 0, "showlegend": True}
    figure.add_vrect(0, min(radius, costs.max()), name="Inside the sampled ball", **ball)
    return _with_powers_of_ten(figure)


def _with_powers_of_ten(figure: go.Figure) -> go.Figure:
    return figure.update_xaxes(exponentformat="e").update_yaxes(exponentformat="e")
