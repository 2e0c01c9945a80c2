"""Decode image files into upright PIL images, and encode images for the browser."""

import base64
import io
import struct
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
from PIL import Image, UnidentifiedImageError

from certpri_core.errors import InputError
from certpri_core.io import limits
from certpri_core.io.file_types import ending_of_content

# Naming the formats keeps Pillow from handing a disguised file to an outside program.
_FORMATS = ("JPEG", "PNG", "GIF", "BMP", "TIFF", "WEBP", "PPM", "AVIF", "HEIF")
PREVIEW_SIDE, SMALL_SIDE = 1280, 160
_LOSSLESS_PIXELS = 128 * 128
_ORIENTATION_TAG = 0x0112
_EXIF_TURNS = {2: "FLIP_LEFT_RIGHT", 3: "ROTATE_180", 4: "FLIP_TOP_BOTTOM", 5: "TRANSPOSE"}
_EXIF_TURNS |= {6: "ROTATE_270", 7: "TRANSVERSE", 8: "ROTATE_90"}


def open_picture(data: bytes, side: int | None = None) -> tuple[Image.Image, tuple[int, int]]:
    """Return an upright image in mode L, RGB, RGBA or F (0 to 255), and its full (height, width).

    With `side`, a JPEG may be decoded faster, at a smaller size that still covers `side`.
    """
    Image.init()
    if ending_of_content(data) == ".heic":
        _register_heif()
    try:
        image: Image.Image = Image.open(
            io.BytesIO(data), formats=[name for name in _FORMATS if name in Image.OPEN]
        )
    except UnidentifiedImageError:
        raise InputError("It is empty." if not data else "It is not an image.") from None
    width, height = image.size
    limits.check_count("It", width * height, limits.PIXELS, "pixels", "Make it smaller.")
    if side is not None:
        shrink = max(1, max(width, height) / side)
        image.draft(None, (max(1, int(width / shrink)), max(1, int(height / shrink))))
    drafted = image.size
    image.load()
    # Not `exif_transpose`, which also rewrites the other tags and fails on odd ones.
    with suppress(SyntaxError, ValueError, TypeError, struct.error):
        if turn := _EXIF_TURNS.get(image.getexif().get(_ORIENTATION_TAG, 1)):
            image = image.transpose(Image.Transpose[turn])
    if image.size != drafted:
        width, height = height, width
    return _in_standard_mode(image), (height, width)


@cache
def _register_heif() -> None:
    try:
        from pillow_heif import register_heif_opener
    except ImportError:
        raise InputError(
            "It is HEIC. Install its decoder (pip install 'certpri[heic]'), or convert it to JPEG."
        ) from None
    register_heif_opener(thumbnails=False)


def used_bits(data: bytes, image: Image.Image) -> int | None:
    """Return how many bits a 16-bit file's brightest pixel takes: 0 if blank, None if 8-bit."""
    if ending_of_content(data) not in (".png", ".tif", ".pnm"):
        return None
    with Image.open(io.BytesIO(data), formats=["PNG", "TIFF", "PPM"]) as saved:
        layout = f"{saved.mode} {saved.tile[0][3] if saved.tile else ''}"
    if ";16" not in layout and ";12" not in layout:
        return None
    values = np.asarray(image if image.mode == "F" else image.convert("RGB"))
    if values.min() == values.max():
        return 0
    return round(float(values.max()) * (257 if image.mode == "F" else 256)).bit_length()


def brightened(image: Image.Image, bits: int | None) -> Image.Image:
    """Rescale an image from a 16-bit file, so that the largest number of `bits` bits is white."""
    if bits is None or bits == 16:
        return image
    gain = 65535 / (2**bits - 1)
    if image.mode == "F":
        return Image.fromarray((np.asarray(image) * np.float32(gain)).clip(0, 255))
    brighter = [min(255, round(value * gain)) for value in range(256)]
    bands = [list(range(256)) if band == "A" else brighter for band in image.getbands()]
    return image.point([value for band in bands for value in band])


def _in_standard_mode(image: Image.Image) -> Image.Image:
    if image.mode == "F" or image.mode.startswith("I"):
        return _deep_gray(image)
    if image.has_transparency_data:
        return image.convert("RGBA")
    return image.convert("L" if image.mode in ("1", "L") else "RGB")


def _deep_gray(image: Image.Image) -> Image.Image:
    """Scale 16-bit or float gray to 0–255. Pillow would clip every value above 255 to white."""
    values = np.asarray(image).astype(np.float32)
    if not np.isfinite(values).all():
        raise InputError("It holds NaN or infinite pixels.")
    full = 1.0 if image.mode == "F" else 65535.0
    low, high = min(0.0, float(values.min())), max(full, float(values.max()))
    scaled = (values - low) * np.float32(255 / (high - low))
    if isinstance(clear := image.info.get("transparency"), int):
        scaled[values == clear] = 255
    return Image.fromarray(scaled)


def convert_color(image: Image.Image, color: str) -> Image.Image:
    """Convert an image for gray, rgb, bgr or rgba. Transparent parts are laid on white.

    Mode F stays as it is, so that no precision is lost.
    """
    if image.mode == "F":
        return image
    if color == "rgba":
        return image.convert("RGBA")
    if image.mode == "RGBA":
        image = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image)
    return image.convert("L" if color == "gray" else "RGB")


def eight_bit(image: Image.Image) -> Image.Image:
    if image.mode == "F":
        return Image.fromarray(np.asarray(image).round().clip(0, 255).astype(np.uint8))
    return convert_color(image, "rgb") if image.mode == "RGBA" else image


def picture_preview(image: Image.Image, *, small: bool = False) -> dict[str, Any]:
    """Encode an image anew, so that no metadata, such as a caption, reaches the labeler."""
    image, side = eight_bit(image), SMALL_SIDE if small else PREVIEW_SIDE
    if max(image.size) > side:
        shrink = side / max(image.size)
        size = max(1, round(image.width * shrink)), max(1, round(image.height * shrink))
        image = image.resize(size, Image.Resampling.BILINEAR, reducing_gap=2)
    image.info = {}
    buffer = io.BytesIO()
    kind = "png" if image.width * image.height <= _LOSSLESS_PIXELS else "jpeg"
    image.save(buffer, kind, compress_level=1, quality=88)
    source = f"data:image/{kind};base64,{base64.b64encode(buffer.getvalue()).decode()}"
    return {"view": "image", "src": source, "width": image.width, "height": image.height}


def planes_picture(planes: np.ndarray, low: float, high: float) -> Image.Image:
    """Draw a channels × height × width array, with `low` as black and `high` as white."""
    scaled = (planes.astype(np.float64) - low) * (255 / ((high - low) or 1))
    pixels = scaled.round().clip(0, 255).astype(np.uint8)
    if len(pixels) < 3:
        return Image.fromarray(np.concatenate(list(pixels), axis=1))
    return Image.fromarray(np.moveaxis(pixels[:3], 0, -1))
