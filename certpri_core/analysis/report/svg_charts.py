"""Coordinates for the report's SVG pictures. The template writes the markup."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

WIDTH, HEIGHT = 560, 170  # of a chart's plotted area
_MAX_POINTS = 400


@dataclass(frozen=True)
class Chart:
    """The SVG points and ticks of a line, a band or both, over a count of labels."""

    line: str
    band: str
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]


def chart(
    line: tuple[Sequence[float], Sequence[float]] | None,
    band: tuple[Sequence[float], Sequence[float], Sequence[float]] | None,
    *,
    shares: bool = False,
) -> Chart:
    """Lay out a `line` of (x, y) and a `band` of (x, low, high). `shares` need not start at 0."""
    parts = [np.array(part, float) for part in (line, band) if part is not None]
    right = max(part[0].max() for part in parts)
    values = np.concatenate([part[1:].ravel() for part in parts])
    low = values.min() if shares else 0
    high = max(values.max(), low + (0.01 if shares else 1))
    step = _step(high - low, 0.001 if shares else 1)
    low, high = math.floor(low / step) * step, math.ceil(high / step - 1e-9) * step

    def height(y: np.ndarray) -> np.ndarray:
        return HEIGHT * (1 - (y - low) / (high - low))

    def points(x: Sequence[float], y: Sequence[float]) -> list[str]:
        kept = np.unique(np.linspace(0, len(x) - 1, _MAX_POINTS).round().astype(int))
        xs, ys = WIDTH * np.array(x)[kept] / (right or 1), height(np.array(y)[kept])
        return [f"{across:.1f},{down:.1f}" for across, down in zip(xs, ys, strict=True)]

    x_marks = np.arange(0, right + 0.5, _step(right, 1))
    marks = np.arange(low, high + step / 2, step)
    names = [f"{round(100 * mark, 6):g}%" if shares else f"{mark:,.0f}" for mark in marks]
    return Chart(
        " ".join(points(*line)) if line else "",
        " ".join(points(*band[:2]) + points(band[0], band[2])[::-1]) if band else "",
        [(WIDTH * x / (right or 1), f"{x:,.0f}") for x in x_marks],
        list(zip(height(marks).tolist(), names, strict=True)),
    )


def traces(series: Sequence[Sequence[float]]) -> list[str]:
    """Return the SVG points of several series, on one scale in a square of side 100."""
    low, high = min(map(min, series)), max(map(max, series))
    return [
        " ".join(
            f"{x:.1f},{98 - 96 * (y - low) / (high - low or 1):.1f}"
            for x, y in zip(np.linspace(0, 100, len(values)), values, strict=True)
        )
        for values in series
    ]


def _step(span: float, least: float) -> float:
    """Return a tick step of 1, 2 or 5 times a power of ten that gives about five ticks."""
    wanted = max(span / 5, least)
    power = 10.0 ** math.floor(math.log10(wanted))
    return next(power * factor for factor in (1, 2, 5, 10) if power * factor >= wanted)
