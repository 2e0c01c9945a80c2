"""Measure plain properties of images as people see them, before any preprocessing."""

import base64
import io
from collections.abc import Iterator
from functools import cache
from itertools import product

import numpy as np
from PIL import Image

from certpri_core.datasets.forms.image import ImageArray
from certpri_core.datasets.prepared.dataset import Dataset

SIDE = 32  # of the square that every image is measured on
_AT_ONCE = 32
_CORNER, _THIRDS = SIDE // 8, (slice(0, 11), slice(11, 21), slice(21, SIDE))
_PLACES = (
    "top left", "top", "top right", "left", "centre", "right",
    "bottom left", "bottom", "bottom right",
)  # fmt: skip
_LUMA = np.array([0.299, 0.587, 0.114], np.float32)
_SAME_SHADE, _OTHER_SHADE = 1.0, 4.0  # in percent of white


def measure_images(
    dataset: Dataset, indices: np.ndarray
) -> tuple[dict[tuple[str, str], np.ndarray], np.ndarray]:
    """Return the properties by name and unit, and each image's coarse pixels."""
    parts = zip(*map(_squared, _image_batches(dataset, indices)), strict=True)
    grey, tints, sharpness, shapes = map(np.concatenate, parts)
    down, across = np.gradient(grey, axis=(1, 2))
    detail = np.abs(down) + np.abs(across)
    numbers = {
        ("brightness", "%"): grey.mean((1, 2)),
        ("contrast", "%"): grey.std((1, 2)),
        ("sharpness", "%"): sharpness,
        ("colourfulness", "%"): np.abs(tints).mean((1, 2, 3)),
        ("width over height", ""): shapes,
        ("area of flat patches", "%"): _flat_area(grey),
    }
    for place, (rows, columns) in zip(_PLACES, product(_THIRDS, _THIRDS), strict=True):
        numbers[f"brightness at the {place}", "%"] = grey[:, rows, columns].mean((1, 2))
        numbers[f"detail at the {place}", "%"] = detail[:, rows, columns].mean((1, 2))
    ends = slice(0, _CORNER), slice(-_CORNER, None)
    corners = (_PLACES[at] for at in (0, 2, 6, 8))
    for place, (rows, columns) in zip(corners, product(ends, ends), strict=True):
        numbers[f"brightness of the {place} corner", "%"] = grey[:, rows, columns].mean((1, 2))
    points = np.c_[grey.reshape(len(grey), -1), 3 * tints.reshape(len(grey), -1)]
    return {key: values.round(2) for key, values in numbers.items()}, points


def _image_batches(dataset: Dataset, indices: np.ndarray) -> Iterator[np.ndarray]:
    """Yield batches of images × channels × height × width, in percent of white."""
    if isinstance(dataset, ImageArray):
        black, white = dataset.details["shown"]
        for start in range(0, len(indices), _AT_ONCE):
            rows = dataset.raw(indices[start : start + _AT_ONCE])
            planes = np.array([dataset.planes_of(row)[:3] for row in rows], np.float32)
            yield (planes - black) * (100 / ((white - black) or 1))
        return
    for index in indices.tolist():
        content = base64.b64decode(dataset.preview(index, small=True)["src"].partition(",")[2])
        pixels = np.asarray(Image.open(io.BytesIO(content)).convert("RGB"), np.float32)
        yield np.moveaxis(pixels, -1, 0)[None] / 2.55


def _squared(planes: np.ndarray) -> tuple[np.ndarray, ...]:
    """Resize the grey and the tints to squares, and measure what that loses: sharpness, shape."""
    count, channels, height, width = planes.shape
    grey, tints = planes.mean(1), np.zeros((count, 2, SIDE // 4, SIDE // 4), np.float32)
    if channels == 3:
        grey = np.tensordot(planes, _LUMA, (1, 0))
        tints = _resized(planes[:, ::2] - grey[:, None], SIDE // 4)
    # The finest detail as a share of the contrast. Blur lowers it, and noise raises it.
    bends = sum(np.abs(np.diff(grey, 2, axis)).sum((1, 2)) for axis in (1, 2)) / (height * width)
    sharpness = 25 * bends / (grey.std((1, 2)) + 0.5)
    return _resized(grey, SIDE), tints, sharpness, np.full(count, width / height)


def _resized(planes: np.ndarray, side: int) -> np.ndarray:
    return _areas(planes.shape[-2], side) @ planes @ _areas(planes.shape[-1], side).T


@cache
def _areas(old: int, new: int) -> np.ndarray:
    """Return the share of each new pixel that each old one covers, as new × old pixels."""
    ends = np.linspace(0, old, new + 1)[:, None]
    return (np.diff((ends - np.arange(old)).clip(0, 1), axis=0) * new / old).astype(np.float32)


def _flat_area(grey: np.ndarray) -> np.ndarray:
    """Measure the area of even shades other than the background's: a sticker, mask or glare."""
    high = low = grey
    for _ in range(2):  # over 3×3 pixels, one axis at a time
        high = np.maximum(np.maximum(high[:, 2:], high[:, 1:-1]), high[:, :-2]).swapaxes(1, 2)
        low = np.minimum(np.minimum(low[:, 2:], low[:, 1:-1]), low[:, :-2]).swapaxes(1, 2)
    border = np.concatenate([grey[:, 0], grey[:, -1], grey[:, :, 0], grey[:, :, -1]], axis=1)
    apart = np.abs(low - np.median(border, axis=1)[:, None, None]) > _OTHER_SHADE
    return 100 * (apart & (high - low <= _SAME_SHADE)).mean((1, 2))
