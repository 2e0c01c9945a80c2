"""Implements ONNX's Resize. PyTorch's `interpolate` covers only two of its coordinate modes."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
import torch
from torch import Tensor

from certpri_core.models.adapters.onnx.operators import as_list, require

_ROUNDINGS: dict[str, Any] = {
    "floor": np.floor,
    "ceil": np.ceil,
    "round_prefer_floor": lambda places: np.ceil(places - 0.5),
    "round_prefer_ceil": lambda places: np.floor(places + 0.5),
}


def resize(
    x: Tensor,
    roi: Any = None,
    scales: Any = None,
    sizes: Any = None,
    mode: str = "nearest",
    coordinate_transformation_mode: str = "half_pixel",
    nearest_mode: str = "round_prefer_floor",
    cubic_coeff_a: float = -0.75,
    exclude_outside: int = 0,
    antialias: int = 0,
    axes: Any = None,
    keep_aspect_ratio_policy: str = "stretch",
    extrapolation_value: float = 0.0,  # like `roi`, only for the crop that is declined
) -> Tensor:
    require(keep_aspect_ratio_policy == "stretch", "Resize that keeps the aspect ratio")
    require(mode in ("nearest", "linear", "cubic"), f"Resize in the mode {mode}")
    by_size = sizes is not None and len(sizes) > 0
    targets = as_list(sizes if by_size else scales)
    for axis, given in zip(axes or range(x.ndim), targets, strict=True):
        size = x.shape[axis]
        scale, length = (given / size, given) if by_size else (given, math.floor(size * given))
        if scale == 1:
            continue
        places = _places(size, length, scale, coordinate_transformation_mode)
        if mode == "nearest":
            nearest = _ROUNDINGS[nearest_mode](np.round(places, 6)).clip(0, size - 1)
            x = x.index_select(axis, torch.tensor(nearest.astype(np.int64), device=x.device))
        else:
            require(x.is_floating_point(), "Resize that blends integers")
            cubic = cubic_coeff_a if mode == "cubic" else None
            sharpness = min(scale, 1) if antialias else 1
            weights = _weights(places, size, cubic, sharpness, exclude_outside)
            x = (x.movedim(axis, -1) @ x.new_tensor(weights.T)).movedim(-1, axis)
    return x


@lru_cache(maxsize=256)
def _places(size: int, length: int, scale: float, mode: str) -> tuple[float, ...]:
    """Return where in the input each of the `length` outputs is sampled."""
    steps, exact = np.arange(length), size * scale
    centred = (steps + 0.5) / scale - 0.5
    ways = {
        "half_pixel": centred,
        "half_pixel_symmetric": centred + size / 2 * (1 - length / exact),
        "pytorch_half_pixel": centred if length > 1 else steps,
        "asymmetric": steps / scale,
        "align_corners": steps * (size - 1) / max(length - 1, 1),
    }
    require(mode in ways, f"Resize with {mode}")
    # The standard's reference and ONNX Runtime place the far corner differently then.
    require(mode != "align_corners" or math.isclose(exact, length), "Resize to a fraction")
    return tuple(ways[mode].tolist())


@lru_cache(maxsize=64)
def _weights(
    places: tuple[float, ...], size: int, a: float | None, sharpness: float, inside: int
) -> np.ndarray:
    """Return an outputs × inputs matrix. `a` shapes the cubic kernel, or is None for linear."""
    reach = math.ceil(2 / sharpness) + 1
    taps = np.floor(places).astype(int)[:, None] + np.arange(-reach, reach + 1)
    d = np.abs(taps - np.array(places)[:, None]) * sharpness
    if a is None:
        shares = np.maximum(1 - d, 0)
    else:
        near, far = ((a + 2) * d - (a + 3)) * d * d + 1, a * (((d - 5) * d + 8) * d - 4)
        shares = np.select([d <= 1, d < 2], [near, far])
    if inside:
        shares *= (taps >= 0) & (taps < size)
    weights = np.zeros((len(places), size))
    np.add.at(weights, (np.arange(len(places))[:, None], taps.clip(0, size - 1)), shares)
    return weights / weights.sum(axis=1, keepdims=True)
