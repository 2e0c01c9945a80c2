"""Plots what the labels measure: bugs found, accuracy, error rates and RAUC."""

from datetime import UTC, datetime
from itertools import cycle
from typing import Any

import plotly.graph_objects as go

from certpri_core.analysis.estimates.dashboard_figures import ClassRate, ClassScores, Quality
from certpri_core.analysis.estimates.live_rauc import LiveRauc
from certpri_core.tasks import Task

from .style import ACCENT, BUG, MAIN, MUTED, SERIES, line, short_name, with_layout

_HEIGHT = 300


def discovery_plot(live: LiveRauc) -> go.Figure:
    """Plot the queue between a random order and the ideal, which depends on the hidden bugs."""
    k, found = live.k, live.curve["found"][-1]
    fewest, most = (min(total, k) for total in live.total_bugs)
    x, ends = [0, fewest, most, k], [0, k]
    traces = [line(x, [0, fewest, most, most], "Ideal", ACCENT, "dash")]
    if fewest < most:
        name = "Ideal, if few bugs are left"
        traces.append(_band(x, [0, *[fewest] * 3], [0, fewest, most, most], name, ACCENT, 0.12))
    if share := live.bug_share:
        low, high = ([0, k * end] for end in share)
        is_exact = share[0] == share[1]
        band = _band(ends, low, high, "Random, 95% interval", MUTED, 0.35)
        traces.append(line(ends, low, "Random order", MUTED, "dot") if is_exact else band)
    if live.true_share is not None:
        name = "Random, by ground truth"
        traces.append(line(ends, [0, k * live.true_share], name, MUTED, "dot"))
    queue = line(live.curve["inputs"], live.curve["found"], "This queue", MAIN, legendrank=0)
    figure = go.Figure([*traces, queue.update(line_width=3)])
    # The ideal order may rise so far that the queue's curve would look flat beside it.
    top = max(min(most, max(2.5 * found, 5)), k * max([*(share or ()), live.true_share or 0]), 1)
    with_layout(figure, "Labels spent", "Bugs found", 370)
    # A fixed revision would keep the first range as labels arrive.
    return figure.update_layout(showlegend=True, yaxis_range=[0, 1.05 * top], uirevision=None)


def accuracy_plot(quality: Quality) -> go.Figure:
    labels, low, high, _, _ = zip(*quality.history, strict=True)
    figure = _interval_over_time(labels, low, high, quality.accuracy, MAIN)
    if quality.true_accuracy is not None:
        ends = [labels[0], labels[-1]]
        figure.add_trace(line(ends, [quality.true_accuracy] * 2, "Ground truth", MUTED, "dash"))
    return with_layout(figure, "Labels", "Accuracy", _HEIGHT).update_yaxes(tickformat=".0%")


def hidden_bugs_plot(quality: Quality) -> go.Figure:
    labels, _, _, low, high = zip(*quality.history, strict=True)
    figure = _interval_over_time(labels, low, high, quality.hidden, BUG)
    figure.update_yaxes(rangemode="tozero")
    return with_layout(figure, "Labels", "Bugs still hidden", _HEIGHT)


def class_error_plot(classes: list[ClassRate]) -> go.Figure:
    rows = list(range(len(classes)))
    low, value, high = zip(*(each.error_rate for each in classes), strict=True)
    notes = [f"{c.bugs:,} bugs in {c.labeled:,} labels; {c.inputs:,} inputs" for c in classes]
    widths = [end - start for start, end in zip(low, high, strict=True)]
    bars: dict[str, Any] = {"orientation": "h", "width": 0.35, "opacity": 0.25, "hoverinfo": "skip"}
    intervals = go.Bar(y=rows, x=widths, base=low, name="95% interval", marker_color=BUG, **bars)
    estimates = line(value, rows, "Estimate", BUG, mode="markers", text=notes, hoverinfo="x+text")
    figure = go.Figure([intervals, estimates])
    names = [short_name(each.name, 40) for each in classes]
    figure.update_yaxes(tickvals=rows, ticktext=names, autorange="reversed", showgrid=False)
    figure.update_xaxes(tickformat=".0%", rangemode="tozero", showgrid=True)
    height = 110 + 24 * len(rows)
    return with_layout(figure, "Share of these that are wrong", None, height)


def threshold_plot(rows: list[ClassScores], current: float | None) -> go.Figure:
    figure = go.Figure()
    for name, color in (("Precision", MAIN), ("Recall", BUG)):
        spans = {each.threshold: span for each in rows if (span := getattr(each, name.lower()))}
        if spans:
            x, (low, value, high) = list(spans), zip(*spans.values(), strict=True)
            figure.add_trace(_band(x, low, high, name, color, 0.18).update(showlegend=False))
            figure.add_trace(line(x, value, name, color, mode="lines+markers"))
    if current is not None:
        figure.add_trace(line([current] * 2, [0, 1], "This run's threshold", MUTED, "dash"))
    with_layout(figure, "Threshold: the probability from which the class is predicted", None, 340)
    figure.update_yaxes(tickformat=".0%", range=[0, 1.02])
    return figure.update_layout(showlegend=True).update_xaxes(range=[0, 1])


def _interval_over_time(labels: Any, low: Any, high: Any, now: Any, color: str) -> go.Figure:
    figure = go.Figure([_band(labels, low, high, "95% interval", color)])
    if now[1] is not None:
        figure.add_trace(line(labels[-1:], [now[1]], "Estimate", color, mode="markers"))
    return figure.update_layout(showlegend=True)


def _band(x: Any, low: Any, high: Any, name: str, color: str, opacity: float = 0.25) -> go.Scatter:
    outline = [*x, *x[::-1]], [*low, *high[::-1]]
    filled: dict[str, Any] = {"fill": "toself", "fillcolor": color, "opacity": opacity}
    return line(*outline, name, color, hoveron="points", **filled)


def rauc_plot(history: list[tuple[float, float, float]]) -> go.Figure:
    times = [datetime.fromtimestamp(moment, UTC) for moment, _, _ in history]
    so_far = line(times, [row[1] for row in history], "RAUC so far", MAIN, mode="lines+markers")
    shuffled = line(times, [row[2] for row in history], "The same labels, shuffled", MUTED, "dot")
    figure = go.Figure([so_far, shuffled])
    return with_layout(figure, "Time (UTC)", "RAUC").update_yaxes(range=[0, 1.03])


def comparison_plot(result: dict[str, Any], task: Task) -> go.Figure:
    """Plot each ranking method's bug-discovery curve."""
    ideal = result["ideal_curve"]
    figure = go.Figure([line(ideal["inputs"], ideal["found"], "ideal", MUTED, "dash")])
    for (name, figures), color in zip(result["methods"].items(), cycle(SERIES)):
        figure.add_trace(line(figures["curve"]["inputs"], figures["curve"]["found"], name, color))
    return with_layout(figure, "Inputs labeled", f"{task.error_name} found", 440)
