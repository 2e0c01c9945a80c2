"""A first convolution whose input gradient is computed for a tile of pixels at once.

That gradient has only 1 or 3 channels, which leaves most of a CPU's vector unit idle. Making a
tile's pixels channels fills it.
"""

import itertools
from typing import Any

import torch
from torch.nn import functional


def tiled_weight(weight: torch.Tensor, tile: int) -> torch.Tensor:
    """Return the weights that compute the gradient for tile × tile pixels."""
    outputs, inputs, height, width = weight.shape
    tiled = weight.new_zeros(inputs, tile, tile, outputs, height + tile - 1, width + tile - 1)
    for row, column in itertools.product(range(tile), repeat=2):
        window = tiled[:, row, column, :, row : row + height, column : column + width]
        window.copy_(weight.flip(2, 3).transpose(0, 1))
    return tiled.flatten(0, 2).contiguous(memory_format=torch.channels_last)


class _Tiled(torch.autograd.Function):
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


def tiled_convolution(values: torch.Tensor, *layer: Any) -> torch.Tensor:
    """Convolve with stride 1. `layer` is weight, bias, padding, `tiled_weight` and tile."""
    return _Tiled.apply(values, *layer)
