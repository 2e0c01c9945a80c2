"""Slightly changed copies of an input. A prediction that they overturn is a fragile one."""

from collections.abc import Iterator
from dataclasses import dataclass

import torch

FINE_NOISE = 0.1  # in units of each value's spread over the dataset
COARSE_NOISE = 0.5
FADE = 0.3
SHORTEST_AXIS = 8


def smooth_axes(form: str, shape: tuple[int, ...]) -> tuple[int, ...]:
    """The axes of space or time in a batch of inputs, each of this shape."""
    long = [axis + 1 for axis, length in enumerate(shape) if length >= SHORTEST_AXIS]
    if form == "image" and len(shape) > 1:
        return tuple(sorted(sorted(long, key=lambda axis: shape[axis - 1])[-2:]))
    if form in ("speech", "signal"):
        return tuple(sorted(long, key=lambda axis: -shape[axis - 1])[:1])
    return ()


def shifted(points: torch.Tensor, axis: int, step: int) -> torch.Tensor:
    length = points.shape[axis]
    source = (torch.arange(length, device=points.device) - step).clamp(0, length - 1)
    return points.index_select(axis, source)


def blurred(points: torch.Tensor, axes: tuple[int, ...]) -> torch.Tensor:
    for axis in axes:
        points = points / 2 + (shifted(points, axis, 1) + shifted(points, axis, -1)) / 4
    return points


def view_names(axes: tuple[int, ...]) -> list[str]:
    names = ["fine"] * 2 + ["coarse"] * 2 + ["fade"]
    return names + ["blur"] * bool(axes) + ["shift"] * 2 * len(axes) + ["mirror"] * (len(axes) == 2)


@dataclass(frozen=True)
class Views:
    mean: torch.Tensor  # of each value over the dataset
    spread: torch.Tensor
    axes: tuple[int, ...]

    def of(self, origin: torch.Tensor, generator: torch.Generator) -> Iterator[torch.Tensor]:
        """The copies in the order of `view_names`."""
        for size in (FINE_NOISE, COARSE_NOISE):
            draws = torch.randn(origin.shape, generator=generator).to(origin)
            # In opposite directions, so that the slope cancels and the curvature remains.
            yield origin + size * self.spread * draws
            yield origin - size * self.spread * draws
        yield origin.lerp(self.mean, FADE)
        if self.axes:
            yield blurred(origin, self.axes)
        for axis in self.axes:
            step = max(1, origin.shape[axis] // 32)
            yield shifted(origin, axis, step)
            yield shifted(origin, axis, -step)
        if len(self.axes) == 2:
            yield origin.flip(self.axes[-1])
