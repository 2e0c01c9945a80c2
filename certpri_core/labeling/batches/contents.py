"""What a batch shows of each input: cells of text, and perhaps a picture or a recording."""

import base64
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from PIL import Image, ImageDraw

from certpri_core.annotations.labels.batch_ids import is_reserved
from certpri_core.datasets.prepared.dataset import Dataset
from certpri_core.datasets.shared_types import Preview
from certpri_core.datasets.sources.file_dataset import FileDataset
from certpri_core.io.file_types import ending_of_content
from certpri_core.io.image_files import picture_preview
from certpri_core.tasks import Value

_OPEN_ANYWHERE = (".png", ".jpg", ".gif", ".webp", ".wav", ".mp3", ".flac", ".ogg")
_PLOT_WIDTH, _PLOT_HEIGHT, _PLOT_MARGIN = 800, 120, 16


@dataclass(frozen=True)
class Content:
    """`kind` is "image", "audio", "text" or "table". The first two have a data URI as `source`."""

    kind: str
    cells: dict[str, str] = field(default_factory=dict)
    source: str = ""


@dataclass(frozen=True)
class BatchRow:
    index: int
    id: str  # as the file shows it
    opaque_id: str
    blind: bool
    predicted: Value | None  # None in a blind batch
    content: Content | None  # None in a batch without inputs


def content_of(dataset: Dataset, index: int) -> Content:
    """Return an input as the desk shows it."""
    preview = dataset.preview(index)
    return _VIEWS[preview["view"]](preview)


def media_file(dataset: Dataset, row: BatchRow) -> tuple[str, bytes] | None:
    """Return the name and the bytes of a row's file: the original, if any program can open it."""
    if row.content is None or not row.content.source:
        return None
    data = dataset.content(row.index) if isinstance(dataset, FileDataset) else b""
    if ending_of_content(data) not in _OPEN_ANYWHERE or dataset.details.get("shown_bits"):
        data = base64.b64decode(row.content.source.partition(",")[2])
    return row.opaque_id + ending_of_content(data), data


def _table(preview: Preview) -> Content:
    cells = {
        f"input {name}" if is_reserved(name) else name: cell for name, cell in preview["fields"]
    }
    return Content("table", cells)


def _node(preview: Preview) -> Content:
    def features(node: dict[str, Any]) -> str:
        return ", ".join(f"{name} ({value:g})" for name, value in node["features"])

    around = "; ".join(map(features, preview["neighbours"]))
    cells = {"features": features(preview), "degree": str(preview["degree"]), "neighbours": around}
    return Content("table", cells)


def _plot(preview: Preview) -> Content:
    """Draw each channel of a signal, with its name and its range."""
    picture = Image.new("RGB", (_PLOT_WIDTH, _PLOT_HEIGHT * len(preview["series"])), "white")
    pen = ImageDraw.Draw(picture)
    for place, series in enumerate(preview["series"]):
        values, top = np.array(series["values"]), place * _PLOT_HEIGHT
        heights = (
            (values - values.min()) / (np.ptp(values) or 1) * (_PLOT_HEIGHT - 2 * _PLOT_MARGIN)
        )
        across = np.linspace(0, _PLOT_WIDTH - 1, len(values))
        pen.line(
            np.c_[across, top + _PLOT_HEIGHT - _PLOT_MARGIN - heights].ravel().tolist(), "navy"
        )
        pen.text((2, top + 2), f"{series['name']}: {values.min():g} to {values.max():g}", "black")
    return Content("image", source=picture_preview(picture)["src"])


_VIEWS = {
    "image": lambda preview: Content("image", source=preview["src"]),
    "speech": lambda preview: Content("audio", source=preview["src"]),
    "text": lambda preview: Content("text", {"text": preview["text"]}),
    "table": _table,
    "graph": _node,
    "signal": _plot,
}
