"""Slightly changed copies of an input. A prediction that they overturn is a fragile one."""

from collections.abc import Iterator

import torch

NOISE = 0.5  # in units of each value's spread over the dataset
SPREAD_OF_CONSTANTS = 0.1
FADE = 0.3
KEPT_COMPONENTS = 48
SHORTEST_AXIS = 8
SHIFT = 1 / 32  # of an axis's length


class Views:
    """The changes that suit a dataset, of which `sample` is a part."""

    def __init__(self, sample: torch.Tensor, form: str) -> None:
        self.mean, self.spread = sample.mean(0), sample.std(0, correction=0)
        self._axes = _smooth_axes(form, sample.shape[1:])
        self._components = None
        self.names = ["noise", "noise"]
        if not (sample != sample[0]).any():  # such as a black box's token weights, which are all 1
            self.spread = torch.full_like(self.spread, SPREAD_OF_CONSTANTS)
            return
        self._components = _main_components((sample - self.mean).flatten(1))
        self.names += ["fade", "simplify"] + ["blur"] * bool(self._axes)
        self.names += ["shift"] * 2 * len(self._axes) + ["mirror"] * (len(self._axes) == 2)

    def of(self, origin: torch.Tensor, generator: torch.Generator) -> Iterator[torch.Tensor]:
        """The copies of a batch, in the order of `names`."""
        noise = NOISE * self.spread * torch.randn(origin.shape, generator=generator).to(origin)
        yield origin + noise  # in both directions, so that the slope cancels
        yield origin - noise
        if self._components is None:
            return
        yield origin.lerp(self.mean, FADE)
        coordinates = (origin - self.mean).flatten(1) @ self._components.T
        yield self.mean + (coordinates @ self._components).reshape(origin.shape)
        if self._axes:
            yield self.blurred(origin)
        for axis in self._axes:
            step = max(1, int(SHIFT * origin.shape[axis]))
            yield _shifted(origin, axis, step)
            yield _shifted(origin, axis, -step)
        if len(self._axes) == 2:
            yield origin.flip(self._axes[-1])

    def blurred(self, points: torch.Tensor) -> torch.Tensor:
        for axis in self._axes:
            points = points / 2 + (_shifted(points, axis, 1) + _shifted(points, axis, -1)) / 4
        return points


def _smooth_axes(form: str, shape: torch.Size) -> list[int]:
    """The axes of space or time in a batch of inputs, each of this shape."""
    count = {"image": 2 * (len(shape) > 1), "speech": 1, "signal": 1}.get(form, 0)
    longest = sorted(range(len(shape)), key=lambda axis: -shape[axis])[:count]
    return sorted(axis + 1 for axis in longest if shape[axis] >= SHORTEST_AXIS)


def _shifted(points: torch.Tensor, axis: int, step: int) -> torch.Tensor:
    """Moved along an axis, with the edge repeated."""
    length = points.shape[axis]
    edge = points.narrow(axis, 0 if step > 0 else length - 1, 1)
    kept = points.narrow(axis, max(-step, 0), length - abs(step))
    return torch.cat([edge] * step + [kept] + [edge] * -step, axis)


def _main_components(centred: torch.Tensor) -> torch.Tensor:
    """Orthonormal rows, found from the small matrix of the inputs' products with each other."""
    scaled = centred / centred.abs().max()
    variances, mixtures = torch.linalg.eigh((scaled @ scaled.T).cpu().double())
    count = max(1, min(KEPT_COMPONENTS, int((variances > 1e-6 * variances[-1]).sum()) // 2))
    return (mixtures[:, -count:] / variances[-count:].sqrt()).T.to(scaled) @ scaled
