"""Operations that rewritten graphs call in place of PyTorch's own."""

import itertools
from typing import Any

import torch
from torch.nn import functional


def gradient_channels_last(values: torch.Tensor) -> torch.Tensor:
    """The identity. Flattening and averaging hand back gradients with the channels first."""
    if values.requires_grad:
        values.register_hook(lambda grad: grad.contiguous(memory_format=torch.channels_last))
    return values


def slice_channels_last(values: torch.Tensor, axis: int = 0, *bounds: int | None) -> torch.Tensor:
    """A slice of images whose gradient is laid out as the images are."""
    part = torch.ops.aten.slice(values.permute(0, 2, 3, 1), (0, 3, 1, 2)[axis], *bounds)
    return part.permute(0, 3, 1, 2)


def tiled_weight(weight: torch.Tensor, tile: int) -> torch.Tensor:
    """Weights that compute a convolution's input gradient for tile × tile pixels at once.

    The gradient of a first layer has only 1 or 3 channels, which leaves most of a CPU's vector
    unit idle. Making a tile's pixels channels fills it.
    """
    outputs, inputs, height, width = weight.shape
    tiled = weight.new_zeros(inputs, tile, tile, outputs, height + tile - 1, width + tile - 1)
    for row, column in itertools.product(range(tile), repeat=2):
        window = tiled[:, row, column, :, row : row + height, column : column + width]
        window.copy_(weight.flip(2, 3).transpose(0, 1))
    return tiled.flatten(0, 2).contiguous(memory_format=torch.channels_last)


class _ThinConvolution(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, values: torch.Tensor, *layer: Any) -> torch.Tensor:
        weight, bias, padding, ctx.tiled, ctx.tile = layer
        ctx.padding = [side - 1 - pad for side, pad in zip(weight.shape[2:], padding, strict=True)]
        return functional.conv2d(values, weight, bias, padding=padding)

    @staticmethod
    def backward(ctx: Any, *grads: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        tiles = functional.conv2d(
            grads[0], ctx.tiled.to(grads[0]), stride=ctx.tile, padding=ctx.padding
        )
        count, _, height, width = tiles.shape
        pixels = tiles.unflatten(1, (-1, ctx.tile, ctx.tile)).permute(0, 1, 4, 2, 5, 3)
        return pixels.reshape(count, -1, height * ctx.tile, width * ctx.tile), *[None] * 5


def thin_convolution(values: torch.Tensor, *layer: Any) -> torch.Tensor:
    """A convolution of stride 1. `layer` is weight, bias, padding, `tiled_weight` and tile."""
    return _ThinConvolution.apply(values, *layer)


def strided_weight(weight: torch.Tensor, stride: int, padding: list[int]) -> torch.Tensor:
    """Like `tiled_weight`, for tiles as large as the convolution's stride."""
    for axis, pad in zip((2, 3), padding, strict=True):
        before = -pad % stride
        after = -(before + weight.shape[axis]) % stride
        weight = functional.pad(weight, (0, 0) * (3 - axis) + (before, after))
    taps = weight.unflatten(3, (-1, stride)).unflatten(2, (-1, stride)).flip(2, 4)
    tiled = taps.permute(1, 3, 5, 0, 2, 4).flatten(0, 2)
    return tiled.contiguous(memory_format=torch.channels_last)


class _StridedThinConvolution(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, values: torch.Tensor, *layer: Any) -> torch.Tensor:
        weight, bias, ctx.padding, ctx.tiled, ctx.stride = layer
        ctx.shape = values.shape
        return functional.conv2d(values, weight, bias, ctx.stride, ctx.padding)

    @staticmethod
    def backward(ctx: Any, *grads: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        tiled, stride = ctx.tiled.to(grads[0].dtype), ctx.stride
        tiles = functional.conv2d(grads[0], tiled, padding=[side - 1 for side in tiled.shape[2:]])
        (top, left), (height, width) = (p + -p % stride for p in ctx.padding), ctx.shape[2:]
        pixels = functional.pixel_shuffle(tiles, stride)
        below, right = top + height - pixels.shape[2], left + width - pixels.shape[3]
        return functional.pad(pixels, (-left, right, -top, below)), *[None] * 5


def strided_thin_convolution(values: torch.Tensor, *layer: Any) -> torch.Tensor:
    """`layer` is weight, bias, padding, `strided_weight` and stride."""
    return _StridedThinConvolution.apply(values, *layer)
