"""The figures of the dashboard's answers."""

from typing import Any

import plotly.graph_objects as go

from certpri_core.analysis.estimates.answers import ClassRate, Quality, Saving

from .style import BUG, MAIN, MUTED, finish, line, literal

_HEIGHT = 300


def discovery(saving: Saving) -> go.Figure:
    figure = go.Figure([line(saving.curve["inputs"], saving.curve["found"], "This queue", MAIN)])
    if saving.at_random is not None:
        (low, value, high), ends = saving.at_random, [0, saving.labels]
        if not saving.exact:
            figure.add_trace(_band(ends, [0, low], [0, high], "Random order, 95% interval", MUTED))
        figure.add_trace(line(ends, [0, value], "Random order", MUTED, "dot"))
    return finish(figure, "Labels", "Bugs found", _HEIGHT).update_layout(showlegend=True)


def accuracy(quality: Quality) -> go.Figure:
    labels, low, high, _, _ = zip(*quality.history, strict=True)
    figure = _narrowing(labels, low, high, quality.accuracy, MAIN)
    if quality.true_accuracy is not None:
        ends = [labels[0], labels[-1]]
        figure.add_trace(line(ends, [quality.true_accuracy] * 2, "Ground truth", MUTED, "dash"))
    return finish(figure, "Labels", "Accuracy", _HEIGHT).update_yaxes(tickformat=".0%")


def hidden_bugs(quality: Quality) -> go.Figure:
    labels, _, _, low, high = zip(*quality.history, strict=True)
    figure = _narrowing(labels, low, high, quality.hidden, BUG)
    return finish(figure, "Labels", "Bugs still hidden", _HEIGHT).update_yaxes(rangemode="tozero")


def class_rates(classes: list[ClassRate]) -> go.Figure:
    rows = list(range(len(classes)))
    low, value, high = zip(*(each.error_rate for each in classes), strict=True)
    notes = [f"{c.bugs:,} bugs in {c.labeled:,} labels; {c.inputs:,} inputs" for c in classes]
    widths = [end - start for start, end in zip(low, high, strict=True)]
    bars: dict[str, Any] = {"orientation": "h", "width": 0.35, "opacity": 0.25, "hoverinfo": "skip"}
    figure = go.Figure(
        [
            go.Bar(y=rows, x=widths, base=low, name="95% interval", marker_color=BUG, **bars),
            line(value, rows, "Estimate", BUG, mode="markers", text=notes, hoverinfo="x+text"),
        ]
    )
    names = [literal(each.name[:40]) for each in classes]
    figure.update_yaxes(tickvals=rows, ticktext=names, autorange="reversed", showgrid=False)
    figure.update_xaxes(tickformat=".0%", rangemode="tozero", showgrid=True)
    return finish(figure, "Share of these predictions that are wrong", None, 110 + 24 * len(rows))


def _narrowing(labels: Any, low: Any, high: Any, now: Any, color: str) -> go.Figure:
    figure = go.Figure([_band(labels, low, high, "95% interval", color)])
    if now[1] is not None:
        figure.add_trace(line(labels[-1:], [now[1]], "Estimate", color, mode="markers"))
    return figure.update_layout(showlegend=True)


def _band(x: Any, low: Any, high: Any, name: str, color: str) -> go.Scatter:
    outline = [*x, *x[::-1]], [*low, *high[::-1]]
    return line(
        *outline, name, color, fill="toself", fillcolor=color, opacity=0.25, hoveron="points"
    )
