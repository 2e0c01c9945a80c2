"""PRIMA's mutation rules, in terms that suit every data form.

A mutant is a function of its random generator alone, so every input meets the same mutants
whatever the batch size.
"""

import math

import numpy as np
import torch
from torch import Tensor

INPUT_RULES = ("noise", "invert", "black", "white", "shuffle")
MODEL_RULES = ("weight noise", "block units", "negate units", "shuffle units")
PATCH_SHARE = 0.1  # of an input's values
UNIT_SHARE = 0.1  # of a layer's units
MOST_CHANNELS = 4


def mutate_inputs(points: Tensor, rule: str, generator: np.random.Generator, form: str) -> Tensor:
    """Return `points` with one patch changed. Black and white are each input's extremes."""
    shortest = 2 if rule == "shuffle" else 1
    where = (slice(None), *_patch(points.shape[1:], generator, form, shortest))
    patch = points[where]
    low, high = value_range(points)
    match rule:
        case "noise":
            changed = patch + (high - low) / 4 * gaussian_like(patch[0], generator)
        case "invert":
            changed = low + high - patch
        case "black":
            changed = low
        case "white":
            changed = high
        case _:
            changed = _shuffled(patch, generator)
    mutated = points.clone()
    mutated[where] = changed
    return mutated


def mutate_weights(
    weights: list[Tensor], rule: str, generator: np.random.Generator, depth: float
) -> None:
    """Change some units of one layer in place. `depth`, in [0, 1), says which layer."""
    layer = torch.atleast_2d(weights[int(depth * len(weights))])
    units = generator.choice(len(layer), math.ceil(UNIT_SHARE * len(layer)), replace=False)
    rows = layer[units]
    match rule:
        case "weight noise":
            layer[units] = rows + layer.std(correction=0) * gaussian_like(rows, generator)
        case "block units":
            layer[units] = 0
        case "negate units":
            layer[units] = -rows
        case _:
            layer[units] = _shuffled(rows, generator)


def value_range(points: Tensor) -> tuple[Tensor, Tensor]:
    """Return each input's lowest and highest value, shaped to broadcast. A flat one gets ±1/2."""
    low, high = points.reshape(len(points), -1).aminmax(dim=1)
    room = (low == high) / 2
    shape = (-1,) + (1,) * (points.ndim - 1)
    return (low - room).reshape(shape), (high + room).reshape(shape)


def gaussian_like(values: Tensor, generator: np.random.Generator) -> Tensor:
    return torch.as_tensor(generator.standard_normal(values.shape, np.float32)).to(values)


def _shuffled(rows: Tensor, generator: np.random.Generator) -> Tensor:
    """Move each row's values along one random cycle, so that none stays in place."""
    cycle = generator.permutation(rows[0].numel())
    sources = np.roll(cycle, 1)[np.argsort(cycle)]
    return rows.reshape(len(rows), -1)[:, sources].reshape(rows.shape)


def _patch(
    shape: tuple[int, ...], generator: np.random.Generator, form: str, shortest: int
) -> list[slice]:
    """Choose a box across all channels, or for a text a run of whole tokens."""
    axes = [axis for axis, size in enumerate(shape) if size > MOST_CHANNELS]
    if form == "text" or not axes:
        axes = [0]
    box = [slice(None)] * len(shape)
    for axis in axes[: len(shape)]:
        length = math.ceil(shape[axis] * PATCH_SHARE ** (1 / len(axes)))
        length = min(max(length, shortest), shape[axis])
        start = int(generator.integers(shape[axis] - length + 1))
        box[axis] = slice(start, start + length)
    return box
