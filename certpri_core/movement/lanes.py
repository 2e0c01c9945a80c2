"""Running batches side by side on a CPU.

Cache-sized batches are too small to split well among threads, and the work between two
operations is not split at all. A whole batch for each thread wastes neither.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import torch

Item = TypeVar("Item")
Result = TypeVar("Result")
MOST_LANES = 4  # more would queue for Python's interpreter lock


def map_in_lanes(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Like `map`, within the number of threads that PyTorch is set to use."""
    threads = torch.get_num_threads()
    lanes = min(threads, MOST_LANES, len(items))
    if lanes < 2:
        return [function(item) for item in items]

    def share_threads() -> None:
        torch.get_num_threads()  # a thread's first call takes over the process's setting
        torch.set_num_threads(threads // lanes)

    pool = ThreadPoolExecutor(lanes, "certpri-lane", share_threads)
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(cancel_futures=True)
        torch.set_num_threads(threads)
