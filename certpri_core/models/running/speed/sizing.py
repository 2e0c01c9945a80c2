"""How many points to run at once. Worked out and never timed, so every process agrees."""

from typing import Any

import torch

from certpri_core.models.model import Model
from certpri_core.models.tensors.batching import Forward, cycled
from certpri_core.models.tensors.watching import observe, tensors_in

CACHE_BYTES = 48 * 2**20  # a CPU is quickest when a pass's activations stay near its cache,
CPU_POINTS = 32  # but each operation has a fixed cost, which takes this many points to repay,
CPU_BYTES = 512 * 2**20  # if memory allows
GPU_BYTES = 2 * 2**30
SEALED_BYTES = 16 * 2**20
MOST_POINTS = 4096


@torch.no_grad()
def suitable_batch_size(forward: Forward, example: tuple[torch.Tensor, ...], model: Model) -> int:
    _keep_freed_memory()
    if model.sealed:
        return _fitting(SEALED_BYTES, example[0][0].nbytes)
    count = max(2, model.fixed_batch or 0)
    batch = [cycled(tensor, count) for tensor in example]
    used = [batch[0].nbytes]

    def add_up(name: str, args: tuple, result: Any) -> None:
        given = {tensor.untyped_storage().data_ptr() for tensor in _dense(args)}
        used.extend(t.nbytes for t in _dense(result) if t.untyped_storage().data_ptr() not in given)

    observe(lambda: forward(*batch), add_up)
    each = sum(used) // count
    if model.device.type != "cpu":
        return _fitting(GPU_BYTES, each)
    return max(_fitting(CACHE_BYTES, each), min(CPU_POINTS, _fitting(CPU_BYTES, each)))


def _keep_freed_memory() -> None:
    """glibc hands large blocks back to the system, and faults their pages in again each batch.

    Once it has seen a block freed, it keeps those up to that size, at most 32 MB (mallopt(3)).
    """
    torch.empty(31 * 2**20, dtype=torch.uint8)


def _dense(value: Any) -> list[torch.Tensor]:
    return [tensor for tensor in tensors_in(value) if tensor.layout == torch.strided]


def _fitting(budget: int, bytes_a_point: int) -> int:
    """A power of two, which threads and fixed batch sizes divide."""
    points = min(max(budget // bytes_a_point, 1), MOST_POINTS)
    return 1 << (points.bit_length() - 1)
