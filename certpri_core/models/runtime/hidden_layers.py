"""A model's hidden layers, in any format. They are the inputs of its layers with weights."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch.nn import functional

from certpri_core.models.model_errors import is_out_of_memory
from certpri_core.models.tensors.batches import Forward, agree
from certpri_core.models.tensors.operation_hooks import LAYERS, observe

MAX_LAYERS = 6
MAX_WIDTH = 512
MAX_LAST_WIDTH = 2048
LAST = -1


class HiddenLayers:
    """Chooses some layers on a few inputs, and then reads those same layers on any others."""

    def __init__(
        self, head: Forward, around: Callable[[Forward], Forward], example: tuple[torch.Tensor, ...]
    ) -> None:
        self._head, self._around = head, around
        count = self._count(example)
        spread = np.linspace(1, count - 2, MAX_LAYERS - 1 if count > 2 else 0).round()
        wanted = [*sorted({int(position) for position in spread}), LAST] if count else []
        usable = [at for at in wanted if self._keeps_rows(at, example)]
        self._names = {at: "last hidden layer" if at == LAST else f"layer {at}" for at in usable}

    def __call__(self, *arguments: torch.Tensor) -> dict[str, torch.Tensor]:
        if not self._names:
            return {"input": _narrowed(arguments[0].detach().flatten(1), MAX_LAST_WIDTH).float()}
        layers = self._read(list(self._names), arguments)
        return dict(zip(self._names.values(), layers, strict=True))

    def _count(self, example: tuple[torch.Tensor, ...]) -> int:
        counts = []

        def count_layers(*tensors: torch.Tensor) -> torch.Tensor:
            counts.append(len(_layer_inputs(self._head, tensors)))
            return torch.zeros(len(tensors[0]), 1, device=tensors[0].device)

        _run(self._around(count_layers), example)
        return min(counts)

    def _keeps_rows(self, position: int, example: tuple[torch.Tensor, ...]) -> bool:
        """Return whether its rows are the inputs. A model may sort them, or put time first."""
        try:
            (together,) = self._read([position], tuple(tensor[:3] for tensor in example))
            (apart,) = self._read([position], tuple(tensor[:3][-2:].flip(0) for tensor in example))
        except (IndexError, RuntimeError) as error:
            if is_out_of_memory(error):
                raise
            return False
        return agree(apart, together[-2:].flip(0), 1e-3)

    def _read(self, positions: list[int], arguments: tuple) -> tuple[torch.Tensor, ...]:
        widths: list[int] = []

        def side_by_side(*tensors: torch.Tensor) -> torch.Tensor:
            readings = _layer_inputs(self._head, tensors)
            layers = [
                _pooled(*readings[at], len(tensors[0]), MAX_LAST_WIDTH if at == LAST else MAX_WIDTH)
                for at in positions
            ]
            widths[:] = [layer.shape[1] for layer in layers]
            return torch.cat(layers, dim=1)

        return _run(self._around(side_by_side), arguments).float().split(widths, dim=1)


def _run(forward: Forward, arguments: tuple) -> torch.Tensor:
    # Weights are frozen, so whatever needs a gradient was computed from the input.
    with torch.inference_mode(False), torch.enable_grad():
        return forward(arguments[0].detach().clone().requires_grad_(), *arguments[1:]).detach()


def _layer_inputs(head: Forward, tensors: tuple) -> list[tuple[str, torch.Tensor]]:
    """Return each layer's operation, and the values that it reads."""
    found = []

    def collect(name: str, args: tuple, result: Any) -> None:
        if name in LAYERS:
            values, weight = (args[position] for position in LAYERS[name])
            if values.requires_grad and not weight.requires_grad:
                found.append((name, values))

    observe(lambda: head(*tensors), collect)
    return found


def _pooled(operation: str, values: torch.Tensor, count: int, widest: int) -> torch.Tensor:
    values = values.detach()
    if "rnn" in operation:  # time × inputs × features
        values = values.mean(dim=0)
    elif values.ndim == 2 and len(values) != count:  # a linear layer at every position
        values = values.reshape(count, -1, values.shape[1]).mean(dim=1)
    elif values.ndim in (3, 4):  # channels, each averaged on as fine a grid as fits
        cells = max(1, widest // values.shape[1])
        for axis in range(2, values.ndim):
            values = _averaged(values, axis, cells if values.ndim == 3 else math.isqrt(cells))
    return _narrowed(values.reshape(count, -1), widest)


def _averaged(values: torch.Tensor, axis: int, cells: int) -> torch.Tensor:
    """Apply adaptive average pooling along one axis. MPS has that only for sizes that divide."""
    size = values.shape[axis]
    if cells >= size:
        return values
    bounds = [(at * size // cells, -(-(at + 1) * size // cells)) for at in range(cells)]
    return torch.stack([values.narrow(axis, a, b - a).mean(axis) for a, b in bounds], axis)


def _narrowed(rows: torch.Tensor, widest: int) -> torch.Tensor:
    if rows.shape[1] <= widest:
        return rows
    return functional.avg_pool1d(rows[:, None], -(-rows.shape[1] // widest), ceil_mode=True)[:, 0]
