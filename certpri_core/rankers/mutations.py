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
    """A copy of `points` with one patch changed. Black and white are each input's extremes."""
    where = (slice(None), *_patch(points.shape[1:], generator, form))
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
            order = generator.permutation(patch[0].numel())
            changed = patch.reshape(len(patch), -1)[:, order].reshape(patch.shape)
    mutated = points.clone()
    mutated[where] = changed
    return mutated


def mutate_weights(
    weights: list[Tensor], rule: str, generator: np.random.Generator, depth: float
) -> None:
    """Change some units of one layer in place. `depth`, in [0, 1), says which layer."""
    layers = [weight for weight in weights if weight.ndim >= 2] or weights
    layer = torch.atleast_2d(layers[int(depth * len(layers))])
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
            order = generator.permutation(rows[0].numel())
            layer[units] = rows.flatten(1)[:, order].reshape(rows.shape)


def value_range(points: Tensor) -> tuple[Tensor, Tensor]:
    """Each input's lowest and highest value, shaped to broadcast. A flat input gets ±1/2."""
    low, high = points.reshape(len(points), -1).aminmax(dim=1)
    room = (low == high) / 2
    shape = (-1,) + (1,) * (points.ndim - 1)
    return (low - room).reshape(shape), (high + room).reshape(shape)


def gaussian_like(values: Tensor, generator: np.random.Generator) -> Tensor:
    return torch.as_tensor(generator.standard_normal(values.shape, np.float32)).to(values)


def _patch(shape: tuple[int, ...], generator: np.random.Generator, form: str) -> list[slice]:
    """A box across all channels, or for a text a run of whole tokens."""
    axes = [axis for axis, size in enumerate(shape) if size > MOST_CHANNELS]
    if form == "text" or not axes:
        axes = [0]
    box = [slice(None)] * len(shape)
    for axis in axes[: len(shape)]:
        length = math.ceil(shape[axis] * PATCH_SHARE ** (1 / len(axes)))
        start = int(generator.integers(shape[axis] - length + 1))
        box[axis] = slice(start, start + length)
    return box
