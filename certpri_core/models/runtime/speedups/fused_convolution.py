"""A convolution, with the sum and the clipping after it, as one oneDNN operation on a CPU.

Its weights are laid out for oneDNN once, and not in every call. Its gradient is a convolution of
the same kind, with the weights flipped.
"""

from typing import Any

import torch
from torch.nn import functional

aten, mkldnn = torch.ops.aten, torch.ops.mkldnn
Bounds = tuple[float, float]
RELU = (0.0, torch.inf)


class _Packed:
    def __init__(self, weight: torch.Tensor, bias: Any, how: tuple, shape: Any) -> None:
        """`how` is the padding, stride, dilation and groups, and `shape` a usual input's."""
        self._layer = mkldnn._reorder_convolution_weight(weight, *how, list(shape)), bias, *how

    def __call__(self, values: torch.Tensor, added: Any = None, bounds: Any = None) -> torch.Tensor:
        values = values.contiguous(memory_format=torch.channels_last)
        name, ends = ("relu", []) if bounds == RELU else (bounds and "hardtanh", bounds or [])
        if added is None:
            return mkldnn._convolution_pointwise(values, *self._layer, name or "none", ends, "")
        binary = mkldnn._convolution_pointwise.binary
        return binary(values, added, *self._layer, "add", None, name, ends, "")


class FusedConvolution:
    def __init__(
        self, weight: torch.Tensor, bias: Any, how: tuple, shapes: tuple, bounds: Bounds | None
    ) -> None:
        """`shapes` are those of an input and of its result."""
        self.weight, self.bias, self.how, self.bounds = weight, bias, how, bounds
        padding, stride, dilation, groups = how
        self.packed, self._flipped = _Packed(weight, bias, how, shapes[0]), None
        sides = zip(weight.shape[2:], padding, dilation, strict=True)
        back = [step * (side - 1) - pad for side, pad, step in sides]
        if set(stride) == {1} and min(back) >= 0:
            flipped = weight.unflatten(0, (groups, -1)).transpose(1, 2).flatten(0, 1).flip(2, 3)
            flipped = flipped.contiguous(memory_format=torch.channels_last)
            self._flipped = _Packed(flipped, None, (back, stride, dilation, groups), shapes[1])

    def plain(self, values: torch.Tensor, added: torch.Tensor | None) -> torch.Tensor:
        padding, stride, dilation, groups = self.how
        result = functional.conv2d(
            values, self.weight, self.bias, stride, padding, dilation, groups
        )
        result = result if added is None else result + added
        if self.bounds is None:
            return result
        return result.relu_() if self.bounds == RELU else functional.hardtanh(result, *self.bounds)

    def input_gradient(self, gradient: torch.Tensor, shape: torch.Size) -> torch.Tensor:
        if self._flipped:
            return self._flipped(gradient)
        padding, stride, dilation, groups = self.how
        like = torch.empty(shape, memory_format=torch.channels_last)
        how = stride, padding, dilation, False, [0, 0], groups, [True, False, False]
        return aten.convolution_backward(gradient, like, self.weight, None, *how)[0]


class _Fused(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, values: torch.Tensor, added: Any, layer: FusedConvolution) -> Any:
        result = layer.packed(values, added, layer.bounds)
        ctx.layer, ctx.shape = layer, values.shape
        if layer.bounds:
            ctx.save_for_backward(result)
        return result

    @staticmethod
    def backward(ctx: Any, *grads: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        gradient, layer = grads[0], ctx.layer
        if layer.bounds == RELU:
            gradient = aten.threshold_backward(gradient, *ctx.saved_tensors, 0)
        elif layer.bounds:
            gradient = aten.hardtanh_backward(gradient, *ctx.saved_tensors, *layer.bounds)
        moved, added, _ = ctx.needs_input_grad
        own = layer.input_gradient(gradient, ctx.shape) if moved else None
        return own, gradient if added else None, None


def fused_convolution(values: torch.Tensor, added: Any, layer: FusedConvolution) -> torch.Tensor:
    """The packed weights are in float32, so half precision uses PyTorch's own operations."""
    if torch.is_autocast_enabled("cpu"):
        return layer.plain(values, added)
    return _Fused.apply(values, added, layer)
