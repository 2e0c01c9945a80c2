"""Read images from files in a folder or an archive, or from the rows of an array."""

import copy
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from PIL import Image

from certpri_core.datasets.prepared.dataset import Dataset, FormSettings, Request
from certpri_core.datasets.preprocessing.image_transforms import (
    CHANNELS,
    ImageSteps,
    choose_bit_depth,
    choose_steps,
    square_planes,
)
from certpri_core.datasets.shared_types import InputHint, Preview
from certpri_core.datasets.sources.array_dataset import ArrayDataset, ArrayFacts
from certpri_core.datasets.sources.file_dataset import FileDataset
from certpri_core.errors import InputError
from certpri_core.io import image_files
from certpri_core.io.file_types import PICTURES
from certpri_core.utils.phrases import shape_text

_COLORS = {1: "gray", 3: "rgb", 4: "rgba"}


class ImageDataset(Dataset):
    @cached_property
    def steps(self) -> ImageSteps:
        return ImageSteps.stored(self.details["steps"])

    def with_steps(self, steps: ImageSteps) -> Self:
        """Return a copy that applies other steps, at the same final size. Nothing is written."""
        other = copy.copy(self)
        if steps.color == "auto":
            steps = replace(steps, color=self.steps.color)
        other.steps = steps
        channels, *size = self.details["planes"]
        planes = [CHANNELS.get(steps.color, channels), *size]
        other.details = self.details | {"steps": asdict(steps), "planes": planes}
        if (steps.color, steps.resize) != (self.steps.color, self.steps.resize):
            other.details["reshapes"] = True
        return other

    def _stacked(self, planes: Iterable[np.ndarray], count: int) -> np.ndarray:
        values = np.fromiter(planes, np.dtype((np.float32, tuple(self.details["planes"]))), count)
        return self.steps.normalised(values, channel_axis=1)


class ImageFiles(ImageDataset, FileDataset):
    endings = PICTURES
    noun = "image"

    @classmethod
    def inspect(cls, data: bytes, request: Request) -> Hashable:
        image, size = image_files.open_picture(data, side=1)
        return size, image.mode, image_files.used_bits(data, image)

    @classmethod
    def settle(cls, kinds: Counter[Any], request: Request) -> dict[str, Any]:
        sizes, modes = {kind[0] for kind in kinds}, {kind[1] for kind in kinds}
        hint, options = request.hint, request.options
        if request.like:
            steps = ImageSteps.stored(request.like.details["steps"])
            channels, *size = request.like.details["planes"]
            _warn_of_other_units(request)
        else:
            steps = choose_steps(options, hint)
            channels, *size = _wanted_planes(hint, sizes)
        if steps.color == "auto":
            is_gray = modes <= {"L", "F"} and len(steps.mean) == len(steps.std) == 1
            steps = replace(steps, color=_COLORS.get(channels, "gray" if is_gray else "rgb"))
        asked_size = options.resize or options.crop or (options.preset != "auto" and steps.size)
        if size and not asked_size and steps.size != tuple(size):
            steps = replace(steps, resize=() if sizes == {tuple(size)} else tuple(size), crop=())
        if len(steps.resize) == 1 and not steps.crop:
            steps = replace(steps, crop=tuple(size) or steps.resize * 2)
        if not steps.size and len(sizes) > 1:
            if not hint.preprocesses:
                raise InputError(
                    f"The images in {request.manifest.name} differ in size "
                    f"({shape_text(min(sizes))} to {shape_text(max(sizes))}), and the model does "
                    "not state its own. Set --resize, such as 224x224, or --preset imagenet."
                )
            steps = replace(steps, resize=(224, 224))  # only `read` uses it, and the model does not
        steps.check_channels(request.manifest.name, CHANNELS[steps.color])
        if not hint.preprocesses:
            request.note(steps.sentence(scaled=True))
        if "RGBA" in modes and steps.color != "rgba":
            request.note("Transparent parts of images lie on white.")
        planes = [CHANNELS[steps.color], *(steps.size or min(sizes))]
        used = max((kind[2] for kind in kinds if kind[2] is not None), default=None)
        details = {"steps": asdict(steps), "planes": planes, "own_preprocessing": hint.preprocesses}
        return details | choose_bit_depth(used, request)

    def _picture(self, index: int, bits: str = "bits", side: int | None = None) -> Image.Image:
        data = self.content(index)
        image = image_files.open_picture(data, side)[0]
        is_deep = self.details.get(bits) and image_files.used_bits(data, image) is not None
        return image_files.brightened(image, self.details[bits]) if is_deep else image

    def _planes(self, index: int) -> np.ndarray:
        return _model_planes(self._picture(index), self.steps)

    def seen_part(self, index: int) -> list[float] | None:
        if not self.steps.crop or self.details.get("own_preprocessing"):
            return None
        return self.steps.kept_part(*image_files.open_picture(self.content(index), side=1)[1])

    def read(self, indices: np.ndarray) -> np.ndarray:
        return self._stacked((self._planes(int(index)) for index in indices), len(indices))

    def original(self, index: int) -> Image.Image:
        """Return the image upright and in RGB, as torchvision does, unless the color is set."""
        image = self._picture(index)
        if self.steps.color == "rgba" and image.mode != "F":
            return image.convert("RGBA")
        return image_files.convert_color(image_files.eight_bit(image), self.steps.color)

    def preview(self, index: int, *, small: bool = False) -> Preview:
        # Decoding a JPEG at two thirds of the size is enough, and often four times as fast.
        side = image_files.SMALL_SIDE if small else image_files.PREVIEW_SIDE * 2 // 3
        return image_files.picture_preview(self._picture(index, "shown_bits", side), small=small)

    def model_preview(self, index: int) -> Preview:
        return _planes_preview(self._planes(index), 0, 1)


def _warn_of_other_units(settings: FormSettings) -> None:
    """A script's transform made the run's own inputs, and cannot be applied to these pixels."""
    assert settings.like is not None
    low, high = settings.like.details.get("shown", (0, 1))
    if low < 0:
        settings.warn(
            f"The inputs run from {low:.3g} to {high:.3g}, but the pixels of the training set "
            "are not normalised likewise. Give both in one form."
        )


def _wanted_planes(hint: InputHint, sizes: set[tuple[int, int]]) -> list[int]:
    """Return the model's channels (0 if unknown), then its height and width if it fixes them."""
    shape = [side or 0 for side in hint.shape or ()]
    if len(shape) == 1:
        for height, width in sizes if len(sizes) == 1 else ():
            if shape[0] in (height * width, 3 * height * width):
                return [shape[0] // (height * width), height, width]
        shape = list(square_planes(shape[0]) or ())
    elif len(shape) == 2:
        shape = [1, *shape]
    elif len(shape) == 3 and shape[0] not in _COLORS and shape[2] in _COLORS:
        shape = [shape[2], *shape[:2]]
    return [0] if len(shape) != 3 else shape if all(shape[1:]) else shape[:1]


def _model_planes(image: Image.Image, steps: ImageSteps) -> np.ndarray:
    """Resize, crop and recolor an image to channels × height × width in [0, 1]."""
    shaped = steps.shaped(image_files.convert_color(image, steps.color))
    pixels = np.asarray(shaped, np.float32) / 255
    planes = pixels[None] if pixels.ndim == 2 else np.moveaxis(pixels, -1, 0)
    return _recolored(planes, steps.color)


def _recolored(planes: np.ndarray, color: str) -> np.ndarray:
    if color == "auto":
        return planes
    if color == "gray" and len(planes) > 1:
        return np.tensordot(np.array([0.299, 0.587, 0.114], planes.dtype), planes[:3], 1)[None]
    if color != "gray" and len(planes) == 1:
        planes = np.repeat(planes, 3, axis=0)
    if color == "rgba" and len(planes) == 3:
        planes = np.concatenate([planes, np.ones_like(planes[:1])])
    return planes[2::-1] if color == "bgr" else planes[: CHANNELS[color]]


class ImageArray(ImageDataset, ArrayDataset):
    """Rows keep their axes unless a setting resizes or recolours them; then they are C×H×W."""

    @classmethod
    def settle(cls, facts: ArrayFacts, settings: FormSettings) -> dict[str, Any]:
        axis, planes = _layout(facts.name, facts.shape)
        white = _white(facts)
        depth = choose_bit_depth(int(facts.high).bit_length() if white == 65535 else None, settings)
        white = 2 ** depth["bits"] - 1 if "bits" in depth else white
        shown_white = 2 ** depth["shown_bits"] - 1 if "shown_bits" in depth else white
        if settings.like:
            steps = ImageSteps.stored(settings.like.details["steps"])
            if white:
                _warn_of_other_units(settings)
            elif facts.low < 0 and settings.like.details.get("white", 255):
                # It is normalised already.
                steps = replace(steps, mean=ImageSteps.mean, std=ImageSteps.std)
        else:
            # Floats may be normalised already, so only the user's settings change them.
            steps = choose_steps(settings.options, settings.hint if white else None)
        if steps.color != "auto" and planes[0] not in _COLORS:
            raise InputError(f"{facts.name} has {planes[0]} channels. Leave --color at auto.")
        channels = CHANNELS.get(steps.color, planes[0])
        size = steps.shaped(Image.new("L", planes[:0:-1])).size[::-1]
        steps.check_channels(facts.name, channels)
        if not settings.hint.preprocesses:
            settings.note(steps.sentence(scaled=bool(white)))
        if not white and facts.low >= 0 and 100 < facts.high <= 255:
            settings.note(
                f"The values reach {facts.high:g}. If the model was trained on pixels in [0, 1], "
                "set --std 255, or save the array as uint8."
            )
        resizes = steps.resize not in ((), planes[1:]) or size != planes[1:]
        in_unit_range = facts.low >= 0 and facts.high <= 1
        return {
            "steps": asdict(steps),
            "planes": [channels, *size],
            "channel_axis": axis,
            "white": white,
            "reshapes": resizes or channels != planes[0] or steps.color == "bgr",
            "shown": [0, shown_white or 1] if white or in_unit_range else [facts.low, facts.high],
        }

    def planes_of(self, row: np.ndarray) -> np.ndarray:
        """Return a row as channels × height × width, taking a volume's or video's middle slice."""
        axis, planes = _layout(self.name, row.shape)
        if axis is None:
            return row.reshape(planes)
        row = np.moveaxis(row, axis, 0)
        while row.ndim > 3:
            row = row[:, row.shape[1] // 2]
        return row

    def seen_part(self, index: int) -> list[float] | None:
        return self.steps.kept_part(*_layout(self.name, self.rows.shape[1:])[1][1:])

    def _reshaped(self, row: np.ndarray) -> np.ndarray:
        planes, steps = self.planes_of(row), self.steps
        if self.details["white"] == 255 and len(planes) in (1, 3):
            image = image_files.planes_picture(planes, 0, 255)
            color = _COLORS[len(planes)] if steps.color == "auto" else steps.color
            return _model_planes(image, replace(steps, color=color))
        scaled = planes.astype(np.float32) / (self.details["white"] or 1)
        shaped = [np.asarray(steps.shaped(Image.fromarray(plane))) for plane in scaled]
        return _recolored(np.stack(shaped), steps.color)

    def read(self, indices: np.ndarray) -> np.ndarray:
        if self.details["reshapes"]:
            return self._stacked(map(self._reshaped, self.raw(indices)), len(indices))
        values, axis = super().read(indices), self.details["channel_axis"]
        if self.details["white"]:
            values /= self.details["white"]
        if axis is not None:
            return self.steps.normalised(values, axis + 1)
        planes = values.reshape(len(values), *self.details["planes"])
        return self.steps.normalised(planes, 1).reshape(values.shape)

    def preview(self, index: int, *, small: bool = False) -> Preview:
        return _planes_preview(self.planes_of(self.row(index)), *self.details["shown"], small=small)

    def model_preview(self, index: int) -> Preview:
        if not self.details["reshapes"]:
            return self.preview(index)
        shown = (0, 1) if self.details["white"] else self.details["shown"]
        return _planes_preview(self._reshaped(self.row(index)), *shown)


def _planes_preview(planes: np.ndarray, low: float, high: float, *, small: bool = False) -> Preview:
    return image_files.picture_preview(image_files.planes_picture(planes, low, high), small=small)


def _white(facts: ArrayFacts) -> int | None:
    """Return the integer that stands for white, or None if the values are in their own units."""
    if facts.dtype.kind == "u" and facts.dtype.itemsize == 1:
        return 255
    if facts.dtype.kind not in "iu" or facts.low < 0:
        return None
    if 127 < facts.high <= 255:
        return 255
    return 65535 if facts.dtype.kind == "u" and facts.dtype.itemsize == 2 else None


def _layout(name: str, shape: Sequence[int]) -> tuple[int | None, tuple[int, int, int]]:
    """Return one input's channel axis (None if it has none), and its channels, height and width."""
    if len(shape) == 1:
        planes = square_planes(shape[0])
        if planes is None:
            raise InputError(
                f"The rows of {name} have {shape[0]} values, which is not a square image. Save "
                "it as N×height×width, or choose another --form."
            )
        return None, planes
    if len(shape) == 2:
        return None, (1, shape[0], shape[1])
    if shape[-1] < shape[0] and (shape[0] not in _COLORS or shape[-1] in _COLORS):
        return len(shape) - 1, (shape[-1], shape[-3], shape[-2])
    return 0, (shape[0], shape[-2], shape[-1])


READERS = {"files": ImageFiles, "array": ImageArray}
