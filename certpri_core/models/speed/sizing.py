"""How many points to run at once. Worked out and never timed, so every process agrees."""

from typing import Any

import torch

from certpri_core.models.batching import Forward
from certpri_core.models.model import Model
from certpri_core.models.watching import observe, tensors_in

CPU_BYTES = 48 * 2**20  # a pass's activations should stay near the cache
GPU_BYTES = 2 * 2**30
SEALED_BYTES = 16 * 2**20
MOST_POINTS = 4096
FEWEST_POINTS = 4


@torch.no_grad()
def suitable_batch_size(forward: Forward, example: tuple[torch.Tensor, ...], model: Model) -> int:
    if model.sealed:
        return _fitting(SEALED_BYTES, example[0][0].nbytes)
    count = max(2, model.fixed_batch or 0)
    batch = [tensor[torch.arange(count) % len(tensor)] for tensor in example]
    used = [batch[0].nbytes]

    def add_up(name: str, args: tuple, result: Any) -> None:
        given = {tensor.untyped_storage().data_ptr() for tensor in _dense(args)}
        used.extend(t.nbytes for t in _dense(result) if t.untyped_storage().data_ptr() not in given)

    observe(lambda: forward(*batch), add_up)
    budget = CPU_BYTES if model.device.type == "cpu" else GPU_BYTES
    return _fitting(budget, sum(used) // count)


def _dense(value: Any) -> list[torch.Tensor]:
    return [tensor for tensor in tensors_in(value) if tensor.layout == torch.strided]


def _fitting(budget: int, bytes_a_point: int) -> int:
    """A power of two, which threads and fixed batch sizes divide."""
    points = min(max(budget // bytes_a_point, FEWEST_POINTS), MOST_POINTS)
    return 1 << (points.bit_length() - 1)
