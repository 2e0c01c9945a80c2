"""Plots how versions of a model differ: in all, by group, and over time."""

from collections.abc import Sequence
from typing import Any

import plotly.graph_objects as go

from certpri_core.analysis.versions.changes import GroupChange
from certpri_core.analysis.versions.comparison import Comparison
from certpri_core.analysis.versions.lineage import Version

from .style import BUG, MAIN, MUTED, line, short_name, with_layout

Span = tuple[float, float | None, float]


def difference_plot(comparisons: Sequence[Comparison], run_name: str) -> go.Figure:
    spans: list[Span] = []
    for each in comparisons:
        low, value, high = (100 * share for share in each.difference)
        spans.append((low, value if each.has_value else None, high))
    figure = _intervals([each.name for each in comparisons], spans, 38)
    margins = {row: -100 * each.margin for row, each in enumerate(comparisons) if each.margin}
    if margins:
        mark = {"symbol": "line-ns-open", "size": 24, "line_width": 2, "color": BUG}
        allowed = line([*margins.values()], [*margins], "Allowed loss", BUG, mode="markers")
        figure.add_trace(allowed.update(marker=mark))
    title = f"← less accurate · points against {short_name(run_name, 30)} · more accurate →"
    return figure.update_layout(xaxis_title=title)


def change_plot(groups: Sequence[GroupChange], has_value: bool) -> go.Figure:
    changes = (each.change for each in groups)
    spans = [
        (low, value if has_value or low == high else None, high) for low, value, high in changes
    ]
    figure = _intervals([each.name for each in groups], spans, 26)
    return figure.update_layout(xaxis_title="← fewer inputs right · more inputs right →")


def line_of_versions_plot(versions: Sequence[Version]) -> go.Figure:
    known = {place: each.accuracy for place, each in enumerate(versions) if each.accuracy}
    ends = {"array": [s[2] - s[1] for s in known.values()]}
    ends["arrayminus"] = [s[1] - s[0] for s in known.values()]
    values = [span[1] for span in known.values()]
    figure = go.Figure([line([*known], values, "", MAIN, mode="markers", error_y=ends)])
    names = [short_name(each.name, 24) for each in versions]
    figure.update_xaxes(
        tickvals=[*range(len(names))], ticktext=names, range=[-0.5, len(names) - 0.5]
    )
    return with_layout(figure, None, "Accuracy", 260).update_yaxes(tickformat=".0%")


def _intervals(names: list[str], spans: Sequence[Span], row_height: int) -> go.Figure:
    """An interval has a colour only if it lies wholly on one side of 0."""
    rows, (lows, values, highs) = list(range(len(names))), zip(*spans, strict=True)
    colors = [MAIN if low > 0 else BUG if high < 0 else MUTED for low, _, high in spans]
    widths = [high - low for low, high in zip(lows, highs, strict=True)]
    looks: dict[str, Any] = {"orientation": "h", "width": 0.4, "opacity": 0.35, "hoverinfo": "skip"}
    bars = go.Bar(y=rows, x=widths, base=lows, name="95% interval", marker_color=colors, **looks)
    marks = {"color": colors, "size": 9}
    estimates = line(values, rows, "Estimate", MUTED, mode="markers", marker=marks, hoverinfo="x")
    estimates.showlegend = any(value is not None for value in values)
    figure = go.Figure([bars, estimates]).add_vline(0, line_color=MUTED, line_width=1)
    titles = [short_name(name, 48) for name in names]
    figure.update_yaxes(
        tickvals=rows,
        ticktext=titles,
        range=[len(rows) - 0.4, -0.6],
        showgrid=False,
        zeroline=False,
    )
    return with_layout(figure, None, None, 110 + row_height * len(rows)).update_layout(
        uirevision=None
    )
