"""Draws an input's attributions: its parts, coloured by the answer that they support."""

import html

import numpy as np
import plotly.graph_objects as go
from PIL import Image
from scipy.ndimage import gaussian_filter

from certpri_core.datasets.shared_types import Preview
from certpri_core.io.image_files import picture_preview, planes_picture

from .style import short_name, with_layout

TOWARD, AWAY = (255, 127, 14), (31, 140, 255)  # orange and blue, which colour-blind eyes tell apart
_MAX_COLUMNS = 12
_SHARP_SIDE = 64


def swatch(words: str, weight: float) -> str:
    """Return HTML that tints the words. A weight of ±1 gives the full tint."""
    red, green, blue = TOWARD if weight > 0 else AWAY
    tint = f"rgba({red},{green},{blue},{0.6 * abs(weight):.2f})"
    return f'<span style="background:{tint};border-radius:.2em">{html.escape(words)}</span>'


def tinted_words(words: np.ndarray, weights: np.ndarray) -> str:
    # WordPiece marks the pieces that continue a word with ##.
    spans = (
        ("" if word.startswith("##") else " ") + swatch(word.removeprefix("##").strip(), weight)
        for word, weight in zip(words.tolist(), _scaled(weights).tolist(), strict=True)
    )
    style = "max-height:19rem;overflow:auto;line-height:1.7;overflow-wrap:anywhere"
    return f'<div class="words" dir="auto" tabindex="0" style="{style}">{"".join(spans)}</div>'


def tinted_picture(legend: np.ndarray, weights: np.ndarray) -> Preview:
    """Tint a picture by its weights. `legend` holds its channels, and then each pixel's part."""
    grey, each = legend[:-1].mean(axis=0), weights[legend[-1].astype(int)]
    if max(grey.shape) > _SHARP_SIDE:  # in a photo, neighbouring cells largely cancel each other
        each = gaussian_filter(each, max(grey.shape) / 20)
    each = _scaled(each)[..., None]
    faded = 30 + 160 * (grey - grey.min()) / (np.ptp(grey) or 1)
    strength = 0.85 * np.abs(each)
    pixels = faded[..., None] * (1 - strength) + np.where(each > 0, TOWARD, AWAY) * strength
    return picture_preview(Image.fromarray(pixels.astype(np.uint8)))


def plain_picture(legend: np.ndarray) -> Preview:
    return picture_preview(planes_picture(legend[:-1], legend[:-1].min(), legend[:-1].max()))


def column_bars(names: np.ndarray, weights: np.ndarray) -> go.Figure:
    strongest = np.argsort(-np.abs(weights), kind="stable")[:_MAX_COLUMNS][::-1]
    bars = go.Bar(x=weights[strongest], orientation="h", marker_color=_colors(weights[strongest]))
    ticks = [short_name(name, 48) for name in names[strongest].tolist()]
    figure = with_layout(go.Figure(bars), "Weight", None, 304)
    return figure.update_yaxes(tickvals=list(range(len(ticks))), ticktext=ticks)


def time_bars(edges: np.ndarray, weights: np.ndarray) -> go.Figure:
    middles = 100 * (edges[1:] + edges[:-1]) / 2 / edges[-1]
    bars = go.Bar(x=middles, y=weights, marker_color=_colors(weights))
    return with_layout(go.Figure(bars), "Time, in % of what the model received", "Weight", 304)


def _colors(weights: np.ndarray) -> list[str]:
    return [f"rgb{TOWARD if weight > 0 else AWAY}" for weight in weights]


def _scaled(weights: np.ndarray) -> np.ndarray:
    """Scale to [−1, 1]. The strongest 1% are clipped, so that one peak does not hide the rest."""
    sizes = np.abs(weights[weights != 0])
    return np.clip(weights / np.percentile(sizes, 99), -1, 1) if len(sizes) else weights
