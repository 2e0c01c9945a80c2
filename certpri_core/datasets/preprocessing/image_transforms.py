"""Transform an image into a model's input: channels, resize, centre crop and normalisation."""

import math
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from PIL import Image

from certpri_core.datasets.prepared.dataset import FormSettings
from certpri_core.datasets.shared_types import InputHint
from certpri_core.errors import InputError
from certpri_core.io import limits
from certpri_core.options.data_options import DataOptions
from certpri_core.utils.phrases import shape_text

CHANNELS = {"gray": 1, "rgb": 3, "bgr": 3, "rgba": 4}
_DEPTHS = (8, 10, 12, 14, 16)  # cameras and scanners put these into 16-bit files, and do not say so


@dataclass(frozen=True)
class ImageSteps:
    resize: tuple[int, ...] = ()  # the shorter side, or height and width
    crop: tuple[int, ...] = ()  # height and width
    mean: tuple[float, ...] = (0.0,)
    std: tuple[float, ...] = (1.0,)
    color: str = "auto"
    bicubic: bool = False
    asked: bool = True  # the user overruled the model's own preprocessing

    @classmethod
    def stored(cls, fields: dict[str, Any]) -> "ImageSteps":
        tuples: Any = {key: tuple(each) for key, each in fields.items() if isinstance(each, list)}
        return cls(**fields | tuples)

    @property
    def size(self) -> tuple[int, ...]:
        """The resulting height and width, or () if that depends on the picture."""
        return self.crop or (self.resize if len(self.resize) == 2 else ())

    def _resized(self, height: int, width: int) -> tuple[int, ...]:
        if len(self.resize) != 1:
            return self.resize or (height, width)
        side, shorter = self.resize[0], min(height, width)
        return int(side * height / shorter), int(side * width / shorter)

    def kept_part(self, height: int, width: int) -> list[float] | None:
        """Return the crop's left, top, right and bottom as shares, if it drops anything."""
        height, width = self._resized(height, width)
        rows, columns = self.crop or (height, width)
        left, top = _margin(width, columns), _margin(height, rows)
        box = left / width, top / height, (left + columns) / width, (top + rows) / height
        return np.clip(box, 0, 1).tolist() if rows < height or columns < width else None

    def shaped(self, image: Image.Image) -> Image.Image:
        """Resize and crop as torchvision's Resize and CenterCrop do."""
        height, width = self._resized(image.height, image.width)
        rows, columns = self.crop or (height, width)
        left, top = _margin(width, columns), _margin(height, rows)
        method = Image.Resampling.BICUBIC if self.bicubic else Image.Resampling.BILINEAR
        if width * height > limits.PIXELS and min(left, top) >= 0:
            # A long, thin strip would be huge once resized, so resize only the part that is kept.
            ratio = image.width / width
            box = left * ratio, top * ratio, (left + columns) * ratio, (top + rows) * ratio
            box = (*box[:2], min(box[2], image.width), min(box[3], image.height))
            return image.resize((columns, rows), method, box)
        return image.resize((width, height), method).crop((left, top, left + columns, top + rows))

    def normalised(self, values: np.ndarray, channel_axis: int | None) -> np.ndarray:
        if (self.mean, self.std) == (ImageSteps.mean, ImageSteps.std):
            return values
        shape = [-1 if axis == channel_axis else 1 for axis in range(values.ndim)]
        mean, std = (np.array(v, values.dtype).reshape(shape) for v in (self.mean, self.std))
        return (values - mean) / std

    def check_channels(self, name: str, channels: int) -> None:
        for setting, values in [("mean", self.mean), ("std", self.std)]:
            if len(values) not in (1, channels):
                raise InputError(
                    f"The {setting} has {len(values)} numbers, but the images of {name} have "
                    f"{channels} channel(s). Change --{setting}, --preset or --color."
                )

    def sentence(self, *, scaled: bool) -> str:
        done = [] if self.color == "auto" else [f"read as {self.color}"]
        if self.resize:
            which = "" if len(self.resize) == 2 else " on the shorter side"
            done.append(f"resized to {shape_text(self.resize)}{which}")
        if self.crop:
            done.append(f"cropped to the central {shape_text(self.crop)}")
        done.append("scaled to [0, 1]" if scaled else "kept in their own units")
        if (self.mean, self.std) != (ImageSteps.mean, ImageSteps.std):
            mean, std = (", ".join(f"{x:.4g}" for x in v) for v in (self.mean, self.std))
            done.append(f"normalised with mean {mean} and std {std}")
        return f"Images are {'; '.join(done)}."


_IMAGENET = ImageSteps((256,), (224, 224), (0.485, 0.456, 0.406), (0.229, 0.224, 0.225), "rgb")
PRESETS = {
    "none": ImageSteps(),
    "imagenet": _IMAGENET,
    "inception": replace(_IMAGENET, resize=(342,), crop=(299, 299)),
    "clip": ImageSteps(
        resize=(224,),
        crop=(224, 224),
        mean=(0.48145466, 0.4578275, 0.40821073),
        std=(0.26862954, 0.26130258, 0.27577711),
        color="rgb",
        bicubic=True,
    ),
    "cifar10": ImageSteps((32, 32), (), (0.4914, 0.4822, 0.4465), (0.247, 0.2435, 0.2616), "rgb"),
    "mnist": ImageSteps((28, 28), (), (0.1307,), (0.3081,), "gray"),
    "symmetric": ImageSteps(mean=(0.5,), std=(0.5,)),
    "0-255": ImageSteps(std=(1 / 255,)),
}


def choose_steps(options: DataOptions, hint: InputHint | None) -> ImageSteps:
    """Return the preset's steps, overruled by each setting that the user gave."""
    if options.preset != "auto":
        steps = PRESETS[options.preset]
    elif hint and hint.steps:
        steps = ImageSteps.stored(dict(hint.steps))
    else:
        steps = PRESETS[(hint.preset if hint else None) or "none"]
    given = (options.resize, options.crop, options.mean, options.std)
    is_given = any(given) or (options.preset, options.color) != ("auto", "auto")
    steps = replace(steps, asked=bool(hint and hint.steps and is_given))
    if options.resize:
        resize = _sides("resize", options.resize)
        # The preset's crop belongs to the preset's size.
        keeps_crop = len(resize) == 1 and resize >= steps.crop[:1]
        steps = replace(steps, resize=resize, crop=steps.crop if keeps_crop else ())
    if options.crop:
        steps = replace(steps, crop=(_sides("crop", options.crop) * 2)[:2])
    if options.mean:
        steps = replace(steps, mean=_numbers("mean", options.mean))
    if options.std:
        steps = replace(steps, std=_numbers("std", options.std))
        if min(steps.std) <= 0:
            raise InputError(f"std is {options.std!r}. Use numbers above 0.")
    return steps if options.color == "auto" else replace(steps, color=options.color)


def square_planes(count: int) -> tuple[int, int, int] | None:
    """Return the channels, height and width of a square image of `count` values, if any fits."""
    for channels in (1, 3):
        side = math.isqrt(count // channels)
        if side > 1 and channels * side * side == count:
            return channels, side, side
    return None


def _margin(whole: int, kept: int) -> int:
    return round((whole - kept) / 2) if whole >= kept else -((kept - whole) // 2)


def _sides(setting: str, text: str) -> tuple[int, ...]:
    found = re.fullmatch(r"\s*([1-9]\d{0,5})\s*(?:[xX×, ]\s*([1-9]\d{0,5})\s*)?", text)
    if not found:
        raise InputError(f"{setting} is {text!r}. Use pixels, such as 224 or 224x192.")
    sides = tuple(int(side) for side in found.groups() if side)
    limits.check_count(setting, sides[0] * sides[-1], limits.PIXELS, "pixels", "Use fewer.")
    return sides


def _numbers(setting: str, text: str) -> tuple[float, ...]:
    try:
        values = tuple(map(float, re.split(r"[,;/\s]+", text.strip("[]() "))))
    except ValueError:
        values = (math.nan,)
    if not all(map(math.isfinite, values)):
        raise InputError(f"{setting} is {text!r}. Use numbers, such as 0.5 or 0.485,0.456,0.406.")
    return values


def choose_bit_depth(used: int | None, settings: FormSettings) -> dict[str, int]:
    """Return the `bits` that stand for white in the model's input, and the `shown_bits` on screen.

    `used` is how many the brightest pixel takes, or None if there are no 16-bit images.
    """
    if used is None:
        return {}
    name, asked = settings.manifest.name, settings.options.bit_depth
    likely = next((depth for depth in _DEPTHS if depth >= used > 0), 16)
    if asked and asked < min(used, 16):
        raise InputError(f"bit_depth is {asked}, but {name} has pixels of {used} bits. Raise it.")
    if not asked and likely < 16 and not settings.like:
        settings.warn(
            f"The 16-bit images of {name} use only {likely} bits. Labelers see them "
            "brightened, but the model gets them divided by 65,535, and so dark. If it was "
            f"trained with {2**likely - 1:,} as white, set --bit-depth {likely}; if not, 16."
        )
    return {"bits": asked or 16, "shown_bits": min(likely, asked or 16)}
