"""Lists the ways in which an input's axes may be rearranged for a model.

Each keeps neighbouring values together. No other reshape is ever tried, since a model would
accept it and predict nonsense.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import torch

from certpri_core.utils.phrases import shape_text

Shape = tuple[int, ...]
MOST_CHANNELS = 4  # an image's axis that is no longer than this may be its channels


@dataclass(frozen=True)
class Layout:
    shape: Shape  # of one input, afterwards
    change: str = ""  # for people; empty when the input stays as it is
    order: Shape | None = None  # a permutation of the axes, applied first

    def apply(self, values: torch.Tensor) -> torch.Tensor:
        if self.order:
            values = values.permute(0, *(axis + 1 for axis in self.order))
        return values.reshape(len(values), *self.shape).contiguous()

    def notes(self, stored: Shape) -> list[str]:
        if not self.change:
            return []
        before, after = shape_text(stored), shape_text(self.shape)
        return [f"Inputs of {before} reach the model as {after}: {self.change}."]


def layouts(stored: Shape, form: str, wanted: tuple[int | None, ...] | None) -> list[Layout]:
    """Return the layouts to try, the least intrusive first. `wanted` is a file's stated shape."""
    found = [Layout(stored), *_rearranged(stored, form)]
    if wanted is None:
        return found
    found += _unflattened(stored, wanted)
    return [layout for layout in found if _fits(layout.shape, wanted)]


def _fits(shape: Shape, wanted: tuple[int | None, ...]) -> bool:
    return len(shape) == len(wanted) and all(
        size in (None, given) for given, size in zip(shape, wanted, strict=True)
    )


def _rearranged(stored: Shape, form: str) -> Iterator[Layout]:
    if len(stored) == 3 and stored[2] <= MOST_CHANNELS:
        yield _permuted(stored, (2, 0, 1), "channels were moved first")
    if len(stored) == 3 and stored[0] <= MOST_CHANNELS:
        yield _permuted(stored, (1, 2, 0), "channels were moved last")
    if len(stored) <= 2:
        yield Layout((1, *stored), "a channel axis was added")
    if len(stored) == 2 and form != "image":
        yield _permuted(stored, (1, 0), "time and channels were swapped")
    if len(stored) in (1, 2):
        yield Layout((*stored, 1), "a channel axis was added")
    if len(stored) > 1 and 1 in (stored[0], stored[-1]):
        squeezed = stored[1:] if stored[0] == 1 else stored[:-1]
        yield Layout(squeezed, "the single channel was dropped")
    if len(stored) > 1:
        yield Layout((math.prod(stored),), "they were flattened, in that order of axes")


def _permuted(stored: Shape, order: Shape, change: str) -> Layout:
    return Layout(tuple(stored[axis] for axis in order), change, order)


def _unflattened(stored: Shape, wanted: tuple[int | None, ...]) -> list[Layout]:
    """Read a flat row as a square grey image. With colours, the order would be ambiguous."""
    sizes = tuple(size for size in wanted if size is not None)
    side = math.isqrt(math.prod(stored))
    square = [size for size in sizes if size != 1] == [side, side]
    if square and stored == (side * side,):
        return [Layout(sizes, "each was read as a square image, row by row")]
    return []
