"""ONNX's convolution, pooling and normalisation operators."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from certpri_core.models.formats.onnx.shapes import numbers


class _Window:
    """The attributes that convolutions and pools share, with their defaults."""

    def __init__(self, x: Tensor, kernel: Sequence[int], given: dict[str, Any]) -> None:
        self.rank, self.kernel = len(kernel), list(kernel)
        self.strides = given.get("strides", [1] * self.rank)
        self.dilations = given.get("dilations", [1] * self.rank)
        pads = given.get("pads", [0] * 2 * self.rank)
        self.before, self.after = pads[: self.rank], pads[self.rank :]
        if given.get("auto_pad", "").startswith("SAME"):
            axes = zip(x.shape[2:], self.kernel, self.strides, self.dilations, strict=True)
            totals = [max(0, (k - 1) * d - (size - 1) % step) for size, k, step, d in axes]
            self.before = [(total + (given["auto_pad"] == "SAME_LOWER")) // 2 for total in totals]
            self.after = [total - side for total, side in zip(totals, self.before, strict=True)]

    def padded(self, x: Tensor, fill: float) -> tuple[Tensor, list[int]]:
        """PyTorch's layers pad both sides alike, so any other padding is done here."""
        if self.before == self.after:
            return x, self.before
        sides = [side for pair in zip(self.after, self.before, strict=True) for side in pair]
        return functional.pad(x, sides[::-1], value=fill), [0] * self.rank


def _conv(x: Tensor, weight: Tensor, bias: Tensor | None = None, **given: Any) -> Tensor:
    window = _Window(x, weight.shape[2:], given)
    x, padding = window.padded(x, 0)
    convolve = getattr(functional, f"conv{window.rank}d")
    return convolve(
        x, weight, bias, window.strides, padding, window.dilations, given.get("group", 1)
    )


def _conv_transpose(x: Tensor, weight: Tensor, bias: Tensor | None = None, **given: Any) -> Tensor:
    window = _Window(x, weight.shape[2:], given)
    convolve = getattr(functional, f"conv_transpose{window.rank}d")
    extra, groups = given.get("output_padding", 0), given.get("group", 1)
    return convolve(x, weight, bias, window.strides, window.before, extra, groups, window.dilations)


def _max_pool(x: Tensor, kernel_shape: list[int], ceil_mode: int = 0, **given: Any) -> Tensor:
    window = _Window(x, kernel_shape, given)
    x, padding = window.padded(x, -torch.inf)
    pool = getattr(functional, f"max_pool{window.rank}d")
    return pool(x, window.kernel, window.strides, padding, window.dilations, bool(ceil_mode))


def _average_pool(
    x: Tensor, kernel_shape: list[int], ceil_mode: int = 0, count_include_pad: int = 0, **given: Any
) -> Tensor:
    window = _Window(x, kernel_shape, given)

    def pool(values: Tensor) -> Tensor:
        values, padding = window.padded(values, 0)
        return getattr(functional, f"avg_pool{window.rank}d")(
            values, window.kernel, window.strides, padding, bool(ceil_mode), bool(count_include_pad)
        )

    if window.before == window.after or count_include_pad:
        return pool(x)
    return pool(x) / pool(torch.ones_like(x[:1, :1]))


def _batch_norm(
    x: Tensor, scale: Tensor, bias: Tensor, mean: Tensor, var: Tensor, **given: Any
) -> Tensor:
    return functional.batch_norm(x, mean, var, scale, bias, eps=given.get("epsilon", 1e-5))


def _layer_norm(x: Tensor, scale: Tensor, bias: Tensor | None = None, **given: Any) -> Tensor:
    shape = x.shape[given.get("axis", -1) :]
    return functional.layer_norm(x, shape, scale, bias, given.get("epsilon", 1e-5))


def _resize(
    x: Tensor, roi: Any = None, scales: Any = None, sizes: Any = None, **given: Any
) -> Tensor:
    if sizes is None:
        sizes = [int(size * scale) for size, scale in zip(x.shape, numbers(scales), strict=True)]
    mode, wanted = given.get("mode", "nearest"), numbers(sizes)[2:]
    if mode == "nearest":
        return functional.interpolate(x, wanted)
    corners = given.get("coordinate_transformation_mode") == "align_corners"
    mode = ("", "bi", "tri")[x.ndim - 3] + mode
    smooth = bool(given.get("antialias"))
    return functional.interpolate(x, wanted, mode=mode, align_corners=corners, antialias=smooth)


OPERATORS: dict[str, Callable[..., Any]] = {
    "AveragePool": _average_pool,
    "BatchNormalization": _batch_norm,
    "Conv": _conv,
    "ConvTranspose": _conv_transpose,
    "GlobalAveragePool": lambda x: x.mean(list(range(2, x.ndim)), keepdim=True),
    "GlobalMaxPool": lambda x: x.amax(list(range(2, x.ndim)), keepdim=True),
    "GroupNormalization": lambda x, scale, bias, num_groups, epsilon=1e-5, **_: (
        functional.group_norm(x, num_groups, scale, bias, epsilon)
    ),
    "InstanceNormalization": lambda x, scale, bias, epsilon=1e-5: functional.instance_norm(
        x, weight=scale, bias=bias, eps=epsilon
    ),
    "LayerNormalization": _layer_norm,
    "LRN": lambda x, size, alpha=1e-4, beta=0.75, bias=1.0: functional.local_response_norm(
        x, size, alpha, beta, bias
    ),
    "MaxPool": _max_pool,
    "Resize": _resize,
}
