"""Plots the t-SNE map of each layer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import plotly.graph_objects as go

from .style import MUTED, SERIES, dots, escaped, short_name, with_layout


@dataclass(frozen=True)
class Group:
    """Points that share a legend entry: one colour, a colour each, or values on a colour bar."""

    name: str
    members: np.ndarray
    color: str | list[str] | np.ndarray


def class_groups(classes: np.ndarray, name: Callable[[int], str]) -> list[Group]:
    """Give every class a colour, and name the commonest in the legend. −1 means no prediction."""
    present, counts = np.unique(classes[classes >= 0], return_counts=True)
    commonest = np.sort(present[np.argsort(-counts, kind="stable")[: len(SERIES)]]).tolist()
    rest = np.flatnonzero((classes >= 0) & ~np.isin(classes, commonest))
    # Steps of the golden angle keep the hues of neighbouring indices far apart.
    step, others = 137.508, f"{len(present) - len(commonest):,} more, a hue each"
    if len(rest) > len(classes) / 2:  # a legend's colours would be taken for the others' hues
        commonest, rest = [], np.flatnonzero(classes >= 0)
        step, others = 330 / present[-1], f"{len(present):,} classes, in hues by their order"
    hues = [f"hsl({round(step * value) % 360},65%,60%)" for value in classes[rest]]
    groups = [
        Group("No prediction", np.flatnonzero(classes < 0), MUTED),
        Group(others, rest, hues),
        *(
            Group(name(value), np.flatnonzero(classes == value), color)
            for value, color in zip(commonest, SERIES, strict=False)
        ),
    ]
    return [group for group in groups if len(group.members)]


def layer_maps(
    arrays: dict[str, np.ndarray],
    groups: Sequence[Group],
    hover: Sequence[str],
    *,
    lasso: bool,
    layer: int = -1,
    stressed: Sequence[int] = (),
) -> go.Figure:
    """Plot one layer, with a slider and a Play button that move through them all.

    If some inputs are `stressed`, the others are faint.
    """
    positions = arrays["positions"]
    names = [escaped(str(name)).capitalize() for name in arrays["layers"]]
    points = [_points(group, positions[layer], arrays["indices"], hover) for group in groups]
    opacity = np.where(np.isin(arrays["indices"], stressed), 0.9, 0.15)
    for trace, group in zip(points, groups, strict=True):
        trace.marker.opacity = opacity[group.members] if stressed else 0.85
    figure = go.Figure(points)
    figure.frames = [
        go.Frame(
            name=str(number),
            data=[go.Scatter(x=places[g.members, 0], y=places[g.members, 1]) for g in groups],
        )
        for number, places in enumerate(positions)
    ]
    animation = {
        "frame": {"duration": 1100, "redraw": False},
        "transition": {"duration": 800},
        "mode": "immediate",
    }
    steps = [
        {"label": name, "method": "animate", "args": [[str(number)], animation]}
        for number, name in enumerate(names)
    ]
    play = {"label": "▶ Play", "method": "animate", "args": [None, animation]}
    reach = 1.05 * float(np.abs(positions).max())
    axis = {"visible": False, "range": [-reach, reach]}
    return with_layout(figure, None, None, 560).update_layout(
        xaxis=axis,
        yaxis=axis,
        dragmode="lasso" if lasso else "pan",
        legend={"y": 0, "yanchor": "top", "itemsizing": "constant"},
        sliders=[
            {"steps": steps, "active": layer % len(steps), "x": 0, "len": 1, "y": 1}
            | {"pad": {"l": 90, "r": 20}}
            | {"yanchor": "bottom", "currentvalue": {"visible": False}}
        ],
        updatemenus=[
            {"type": "buttons", "buttons": [play], "x": 0, "xanchor": "left", "y": 1.04}
            | {"yanchor": "bottom", "showactive": False}
            | {"bgcolor": "#dfe6e9", "font": {"color": "#17232a"}}
        ],
        margin={"t": 95},
    )


def _points(
    group: Group, positions: np.ndarray, indices: np.ndarray, hover: Sequence[str]
) -> go.Scatter:
    x, y = positions[group.members].T
    points = dots(x, y, short_name(group.name, 36), group.color, 7)
    if scaled := isinstance(group.color, np.ndarray):
        points.marker.update(colorscale="Viridis", colorbar={"title": group.name})
    return points.update(
        showlegend=not scaled,
        customdata=[[int(index)] for index in indices[group.members]],
        hovertext=[escaped(hover[member]) for member in group.members],
        hoverinfo="text",
    )
