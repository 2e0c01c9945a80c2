"""The figures' shared colours and layout, which suit both light and dark backgrounds."""

import html
from typing import Any

import plotly.graph_objects as go
import streamlit as st
from plotly.colors import qualitative

MAIN, BUG, MUTED, ACCENT = "#14968a", "#e4572e", "#8a959c", "#7a6ff0"
SERIES = qualitative.D3


def escaped(words: str) -> str:
    """Escape users' text, since Plotly reads some HTML in its labels."""
    return html.escape(words, quote=False)


def short_name(words: str, longest: int) -> str:
    """Escape a name, and cut out its middle if it is long, since paths differ at their ends."""
    start = longest // 3
    cut = f"{words[:start]}…{words[start - longest + 1 :]}"
    return escaped(words if len(words) <= longest else cut)


def line(x: Any, y: Any, name: str, color: str, dash: str = "solid", **more: Any) -> go.Scatter:
    more.setdefault("mode", "lines")
    return go.Scatter(x=x, y=y, name=name, line={"color": color, "dash": dash}, **more)


def dots(x: Any, y: Any, name: str, color: Any, size: int = 9, **marker: Any) -> go.Scatter:
    marker |= {"color": color, "size": size}
    return go.Scatter(x=x, y=y, name=name, mode="markers", marker=marker)


def name_on_plot(
    figure: go.Figure, x: float, y: float, text: str, side: str, color: str | None = None
) -> None:
    """Write a part's name on its "left" or "right", which spares the reader a legend."""
    anchor, shift = ("right", -9) if side == "left" else ("left", 9)
    place = {"x": x, "y": y, "xanchor": anchor, "align": anchor, "xshift": shift}
    figure.add_annotation(text=text, showarrow=False, font={"color": color, "size": 13}, **place)


def with_layout(figure: go.Figure, x: str | None, y: str | None, height: int = 340) -> go.Figure:
    return figure.update_layout(
        xaxis_title=x,
        yaxis_title=y,
        height=height,
        margin={"l": 10, "r": 10, "t": 30, "b": 10},
        legend={"orientation": "h", "y": 1.02, "yanchor": "bottom", "x": 0},
        uirevision="kept",  # zoom survives a redraw
    )


def draw(
    figure: go.Figure, key: str, place: Any = st, *, tools: bool = True, **options: Any
) -> Any:
    config = {"displaylogo": False} | ({} if tools else {"displayModeBar": False})
    return place.plotly_chart(figure, key=key, config=config, **options)
