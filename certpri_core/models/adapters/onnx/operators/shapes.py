"""Implements ONNX's shape and index operators. Older opsets give some inputs as attributes."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from certpri_core.models.adapters.onnx.operators import as_list, require

REDUCTIONS = {"add": "sum", "mul": "prod", "max": "amax", "min": "amin"}


def _constant(
    value: Any = None,
    value_float: Any = None,
    value_floats: Any = None,
    value_int: Any = None,
    value_ints: Any = None,
) -> Tensor:
    given = (value, value_float, value_floats, value_int, value_ints)
    dtype = torch.int64 if value_ints is not None else None  # even if there are none
    return torch.as_tensor(next(each for each in given if each is not None), dtype=dtype)


def _dropout(x: Tensor, ratio: Any = None, training_mode: Any = None, seed: int = 0) -> Tensor:
    require(training_mode is None or not training_mode, "Dropout in training")
    return x


def _constant_of_shape(shape: Tensor, value: Tensor | None = None) -> Tensor:
    value = torch.zeros(1) if value is None else value
    return torch.full(as_list(shape), value.tolist()[0], dtype=value.dtype)


def _reshape(x: Tensor, shape: Tensor, allowzero: int = 0) -> Tensor:
    sizes = as_list(shape)
    return x.reshape([size if size or allowzero else x.shape[at] for at, size in enumerate(sizes)])


def _unsqueeze(x: Tensor, axes: Any) -> Tensor:
    rank = x.ndim + len(as_list(axes))
    for axis in sorted(axis % rank for axis in as_list(axes)):
        x = x.unsqueeze(axis)
    return x


def _slice(x: Tensor, starts: Any, ends: Any, axes: Any = None, steps: Any = None) -> Tensor:
    starts, ends = as_list(starts), as_list(ends)
    axes = range(len(starts)) if axes is None else as_list(axes)
    steps = [1] * len(starts) if steps is None else as_list(steps)
    for start, end, axis, step in zip(starts, ends, axes, steps, strict=True):
        if step < 0:
            x, start, end, step = x.flip(axis), -1 - start, min(-1 - end, x.shape[axis]), -step
            start = min(start, x.shape[axis] - 1)  # a start before the first value is the first
        x = torch.ops.aten.slice(x, axis, start, end, step)
    return x


def _split(x: Tensor, split: Any = None, axis: int = 0, num_outputs: int = 1) -> Any:
    return x.split(-(-x.shape[axis] // num_outputs) if split is None else as_list(split), axis)


def _pad(
    x: Tensor, pads: Any, value: Any = None, axes: Any = None, mode: str = "constant"
) -> Tensor:
    amounts = as_list(pads)
    chosen = range(x.ndim) if axes is None else [axis % x.ndim for axis in as_list(axes)]
    by_axis = {axis: amounts[at :: len(chosen)] for at, axis in enumerate(chosen)}
    last_first = [side for axis in reversed(range(x.ndim)) for side in by_axis.get(axis, (0, 0))]
    if mode == "constant":
        fill = as_list(value)[0] if isinstance(value, Tensor) else value
        return functional.pad(x, last_first, value=fill)
    require(not any(last_first[2 * (x.ndim - 2) :]), f"Pad in the mode {mode} on the first axes")
    mode = {"edge": "replicate", "wrap": "circular"}.get(mode, mode)
    return functional.pad(x, last_first[: 2 * (x.ndim - 2)], mode)


def _gather(x: Tensor, indices: Tensor, axis: int = 0) -> Tensor:
    if indices.ndim == 0:
        return x.select(axis, indices.tolist())  # type: ignore[arg-type]
    return torch.ops.aten.index(x, [*[None] * (axis % x.ndim), indices.long().to(x.device)])


def _gather_nd(x: Tensor, indices: Tensor, batch_dims: int = 0) -> Tensor:
    require(not batch_dims, "GatherND with batch_dims")
    return x[indices.unbind(-1)]


def _scatter_elements(
    x: Tensor, indices: Tensor, updates: Tensor, axis: int = 0, reduction: str = "none"
) -> Tensor:
    indices = indices.long() % x.shape[axis]
    if reduction == "none":
        return x.scatter(axis, indices, updates)
    return x.scatter_reduce(axis, indices, updates, REDUCTIONS[reduction])


def _scatter_nd(x: Tensor, indices: Tensor, updates: Tensor, reduction: str = "none") -> Tensor:
    require(reduction in ("none", "add"), f"ScatterND with {reduction}")
    return x.index_put(indices.unbind(-1), updates, accumulate=reduction == "add")


def _range(start: Tensor, limit: Tensor, delta: Tensor) -> Tensor:
    return torch.arange(*(as_list(end)[0] for end in (start, limit, delta)), dtype=start.dtype)


def _trilu(x: Tensor, k: Tensor | None = None, upper: int = 1) -> Tensor:
    return (torch.triu if upper else torch.tril)(x, 0 if k is None else as_list(k)[0])


OPERATORS: dict[str, Callable[..., Any]] = {
    "Concat": lambda *parts, axis: torch.cat(parts, axis),
    "Constant": _constant,
    "ConstantOfShape": _constant_of_shape,
    "Dropout": _dropout,
    "Expand": lambda x, shape: x.expand(np.broadcast_shapes(x.shape, as_list(shape))),
    "EyeLike": lambda x: torch.eye(*x.shape, dtype=x.dtype, device=x.device),
    "Flatten": lambda x, axis=1: x.reshape(math.prod(x.shape[:axis]), -1),
    "Gather": _gather,
    "GatherElements": lambda x, indices, axis=0: x.gather(axis, indices.long() % x.shape[axis]),
    "GatherND": _gather_nd,
    "Identity": lambda x: x,
    "Pad": _pad,
    "Range": _range,
    "Reshape": _reshape,
    "ScatterElements": _scatter_elements,
    "ScatterND": _scatter_nd,
    "Shape": lambda x, start=0, end=None: torch.tensor(x.shape[start:end], dtype=torch.int64),
    "Size": lambda x: torch.tensor(x.numel()),
    "Slice": _slice,
    "Split": _split,
    "Squeeze": lambda x, axes=None: x.squeeze() if axes is None else x.squeeze(as_list(axes)),
    "Tile": lambda x, repeats: x.repeat(as_list(repeats)),
    "Transpose": lambda x, perm=None: x.permute(perm or list(reversed(range(x.ndim)))),
    "Trilu": _trilu,
    "Unsqueeze": _unsqueeze,
}
