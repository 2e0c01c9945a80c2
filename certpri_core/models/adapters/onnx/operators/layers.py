"""Implements ONNX's convolution, pooling and normalisation operators."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from certpri_core.models.adapters.onnx.operators import require
from certpri_core.models.adapters.onnx.operators.resize import resize

Sizes = Sequence[int] | None
WINDOW = ("kernel_shape", "strides", "dilations", "pads", "auto_pad")  # passed on as `**shared`


class _Window:
    """The attributes that convolutions and pools share, with their defaults."""

    def __init__(
        self,
        x: Tensor,
        kernel_shape: Sequence[int],
        strides: Sizes = None,
        dilations: Sizes = None,
        pads: Sizes = None,
        auto_pad: str = "NOTSET",
        ceil_mode: int = 0,
    ) -> None:
        self.rank, self.kernel = len(kernel_shape), list(kernel_shape)
        self.strides, self.dilations = strides or [1] * self.rank, dilations or [1] * self.rank
        pads = list(pads or [0] * 2 * self.rank)
        self.before, self.after = pads[: self.rank], pads[self.rank :]
        require(auto_pad in ("NOTSET", "VALID", "SAME_UPPER", "SAME_LOWER"), f"auto_pad {auto_pad}")
        if auto_pad.startswith("SAME"):
            axes = zip(x.shape[2:], self.kernel, self.strides, self.dilations, strict=True)
            totals = [max(0, (k - 1) * d - (size - 1) % step) for size, k, step, d in axes]
            self.before = [(total + (auto_pad == "SAME_LOWER")) // 2 for total in totals]
            self.after = [total - side for total, side in zip(totals, self.before, strict=True)]
        self.is_even = self.before == self.after
        can_round_up = self.is_even and auto_pad == "NOTSET"
        require(can_round_up or not ceil_mode, "ceil_mode with this padding")

    def padded(self, x: Tensor, fill: float) -> tuple[Tensor, list[int]]:
        """PyTorch's layers pad both sides alike, so any other padding is done here."""
        return (x, self.before) if self.is_even else (self.pad(x, fill), [0] * self.rank)

    def pad(self, x: Tensor, fill: float = 0, sign: int = 1) -> Tensor:
        sides = [sign * side for pair in zip(self.after, self.before, strict=True) for side in pair]
        return functional.pad(x, sides[::-1], value=fill)


def _conv(x: Tensor, weight: Tensor, bias: Any = None, group: int = 1, **shared: Any) -> Tensor:
    shared["kernel_shape"] = weight.shape[2:]
    window = _Window(x, **shared)
    x, padding = window.padded(x, 0)
    convolve = getattr(functional, f"conv{window.rank}d")
    return convolve(x, weight, bias, window.strides, padding, window.dilations, group)


def _conv_transpose(
    x: Tensor, w: Tensor, bias: Any = None, group: int = 1, output_padding: Any = 0, **shared: Any
) -> Tensor:
    auto_pad = shared.get("auto_pad", "NOTSET")
    require(not auto_pad.startswith("SAME"), f"ConvTranspose with {auto_pad}")
    shared["kernel_shape"] = w.shape[2:]
    window = _Window(x, **shared)
    convolve = getattr(functional, f"conv_transpose{window.rank}d")
    whole = convolve(x, w, bias, window.strides, 0, output_padding, group, window.dilations)
    return window.pad(whole, sign=-1)


def _max_pool(x: Tensor, ceil_mode: int = 0, storage_order: int = 0, **shared: Any) -> Tensor:
    """`storage_order` is that of the indices, an output that is not made."""
    window = _Window(x, ceil_mode=ceil_mode, **shared)
    x, padding = window.padded(x, -torch.inf)
    pool = getattr(functional, f"max_pool{window.rank}d")
    return pool(x, window.kernel, window.strides, padding, window.dilations, bool(ceil_mode))


def _average_pool(
    x: Tensor, ceil_mode: int = 0, count_include_pad: int = 0, **shared: Any
) -> Tensor:
    window = _Window(x, ceil_mode=ceil_mode, **shared)
    require(set(window.dilations) == {1}, "AveragePool with dilations")

    def pool(values: Tensor) -> Tensor:
        values, padding = window.padded(values, 0)
        return getattr(functional, f"avg_pool{window.rank}d")(
            values, window.kernel, window.strides, padding, bool(ceil_mode), bool(count_include_pad)
        )

    if window.is_even or count_include_pad:
        return pool(x)
    return pool(x) / pool(torch.ones_like(x[:1, :1]))


def _batch_norm(
    x: Tensor,
    scale: Tensor,
    bias: Tensor,
    mean: Tensor,
    var: Tensor,
    epsilon: float = 1e-5,
    momentum: float = 0.9,  # only for training
    training_mode: int = 0,
    spatial: int = 1,
) -> Tensor:
    require(spatial and not training_mode, "BatchNormalization in training, or by position")
    return functional.batch_norm(x, mean, var, scale, bias, eps=epsilon)


def _layer_norm(
    x: Tensor,
    scale: Tensor,
    bias: Tensor | None = None,
    axis: int = -1,
    epsilon: float = 1e-5,
    stash_type: int = 1,  # the precision of the sums
) -> Tensor:
    return functional.layer_norm(x, x.shape[axis:], scale, bias, epsilon)


def _response_norm(
    x: Tensor, size: int, alpha: float = 1e-4, beta: float = 0.75, bias: float = 1.0
) -> Tensor:
    require(size % 2, "LRN of an even size")
    return functional.local_response_norm(x, size, alpha, beta, bias)


OPERATORS: dict[str, Callable[..., Any]] = {
    "AveragePool": _average_pool,
    "BatchNormalization": _batch_norm,
    "Conv": _conv,
    "ConvTranspose": _conv_transpose,
    "GlobalAveragePool": lambda x: x.mean(list(range(2, x.ndim)), keepdim=True),
    "GlobalMaxPool": lambda x: x.amax(list(range(2, x.ndim)), keepdim=True),
    "GroupNormalization": lambda x, scale, bias, num_groups, epsilon=1e-5, stash_type=1: (
        functional.group_norm(x, num_groups, scale, bias, epsilon)
    ),
    "InstanceNormalization": lambda x, scale, bias, epsilon=1e-5: functional.instance_norm(
        x, weight=scale, bias=bias, eps=epsilon
    ),
    "LayerNormalization": _layer_norm,
    "LRN": _response_norm,
    "MaxPool": _max_pool,
    "Resize": resize,
}
