"""The batch size and the half type, chosen from a model's size and never from a timing."""

from dataclasses import dataclass
from typing import Any

import torch

from certpri_core.models.devices import free_bytes, half_float
from certpri_core.models.model import Model
from certpri_core.models.tensors.batches import Forward, cycled
from certpri_core.models.tensors.operation_hooks import LAYERS, observe, tensors_in

CACHE_BYTES = 48 * 2**20  # a CPU is quickest when a pass's activations stay near its cache
MIN_CPU_POINTS = 128, 32  # for a small and a large model, to spread each operation's fixed cost
MAX_CPU_BYTES = 512 * 2**20
GPU_SHARE = 0.5  # of its free memory; the rest is for gradients, workspaces and other jobs
SEALED_BYTES = 16 * 2**20
MAX_POINTS = 4096
LARGE_PRODUCTS = 10**7  # a smaller model spends its time between the operations
CPU_HALF_PRODUCTS_A_VALUE = 128  # with fewer, a CPU waits for memory and not for arithmetic


@dataclass(frozen=True)
class PointCost:
    """What running the model on one point costs."""

    bytes: int
    products: int = 0  # multiplications in the layers with weights
    values: int = 0  # the values that those layers put out

    @property
    def is_large(self) -> bool:
        return self.products >= LARGE_PRODUCTS


@torch.no_grad()
def measure_cost(forward: Forward, example: tuple[torch.Tensor, ...], model: Model) -> PointCost:
    if model.opaque:
        return PointCost(example[0][0].nbytes)
    count = max(2, model.fixed_batch or 0)
    batch = [cycled(tensor, count) for tensor in example]
    used, products, values = [batch[0].nbytes], [], []

    def add_up(name: str, args: tuple, result: Any) -> None:
        given = {tensor.untyped_storage().data_ptr() for tensor in _dense(args)}
        used.extend(t.nbytes for t in _dense(result) if t.untyped_storage().data_ptr() not in given)
        if name in LAYERS and isinstance(result, torch.Tensor):
            weight = args[LAYERS[name][1]]
            values.append(result.numel())
            products.append(values[-1] * (weight[0].numel() if "conv" in name else len(weight)))

    observe(lambda: forward(*batch), add_up)
    return PointCost(*(sum(each) // count for each in (used, products, values)))


def suitable_batch_size(cost: PointCost, model: Model) -> int:
    """Return the points in one pass. On a CPU it follows from the model alone, in any process."""
    _keep_freed_memory()
    each = cost.bytes
    if model.opaque:
        return _fitting(SEALED_BYTES, each)
    if model.device.type != "cpu":
        return _fitting(int(GPU_SHARE * free_bytes(model.device)), each)
    fewest = min(MIN_CPU_POINTS[cost.is_large], _fitting(MAX_CPU_BYTES, each))
    return max(_fitting(CACHE_BYTES, each), fewest)


def suitable_half(cost: PointCost, model: Model) -> str | None:
    """Return the device's half type, if the model stands to gain from it."""
    least = CPU_HALF_PRODUCTS_A_VALUE * cost.values if model.device.type == "cpu" else 0
    gains = cost.is_large and cost.products >= least and model.dtype == torch.float32
    return half_float(model.device) if gains else None


def _keep_freed_memory() -> None:
    """Stop glibc from handing large blocks back to the system, only to fault them in again.

    Once it has seen a block freed, it keeps those up to that size, at most 32 MB (mallopt(3)).
    """
    torch.empty(31 * 2**20, dtype=torch.uint8)


def _dense(value: Any) -> list[torch.Tensor]:
    return [tensor for tensor in tensors_in(value) if tensor.layout == torch.strided]


def _fitting(budget: int, bytes_a_point: int) -> int:
    """Return the points that fit, as a power of two, which threads and fixed batches divide."""
    points = min(max(budget // bytes_a_point, 1), MAX_POINTS)
    return 1 << (points.bit_length() - 1)
