"""RAUC over time, and ranking methods' bug-discovery curves."""

from datetime import UTC, datetime
from itertools import cycle
from typing import Any

import plotly.graph_objects as go

from certpri_core.tasks import Task

from .style import MAIN, MUTED, SERIES, finish, line


def rauc_over_time(history: list[tuple[float, float, float]]) -> go.Figure:
    times = [datetime.fromtimestamp(moment, UTC) for moment, _, _ in history]
    figure = go.Figure(
        [
            line(times, [row[1] for row in history], "RAUC so far", MAIN, mode="lines+markers"),
            line(times, [row[2] for row in history], "The same labels, shuffled", MUTED, "dot"),
        ]
    )
    return finish(figure, "Time (UTC)", "RAUC").update_yaxes(range=[0, 1.03])


def comparison(result: dict[str, Any], task: Task) -> go.Figure:
    ideal = result["ideal_curve"]
    figure = go.Figure([line(ideal["inputs"], ideal["found"], "ideal", MUTED, "dash")])
    for (name, figures), color in zip(result["methods"].items(), cycle(SERIES)):
        figure.add_trace(line(figures["curve"]["inputs"], figures["curve"]["found"], name, color))
    return finish(figure, "Inputs labeled", f"{task.error_name} found", 440)
