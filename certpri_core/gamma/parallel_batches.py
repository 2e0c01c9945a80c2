"""Running batches side by side on a CPU.

Cache-sized batches are too small to split well among threads, and the work between two
operations is not split at all. A whole batch for each thread wastes neither.
"""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import lru_cache
from threading import Barrier
from typing import TypeVar

import torch

Item = TypeVar("Item")
Result = TypeVar("Result")
MOST_LANES = 4  # more would queue for Python's interpreter lock


def map_in_lanes(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Like `map`, within the number of threads that PyTorch is set to use."""
    threads = torch.get_num_threads()
    lanes = min(threads, MOST_LANES)
    if not 1 < lanes <= len(items):
        return [function(item) for item in items]
    pool = _pool(lanes, threads, os.getpid())
    futures = [pool.submit(function, item) for item in items]
    try:
        return [future.result() for future in futures]
    finally:
        wait([future for future in futures if not future.cancel()])


@lru_cache(maxsize=1)
def _pool(lanes: int, threads: int, process: int) -> ThreadPoolExecutor:
    """Kept, since each thread caches its kernels. A forked process inherits no threads."""
    pool, started = ThreadPoolExecutor(lanes, "certpri-lane"), Barrier(lanes)

    def take_share(lane: int) -> None:
        torch.get_num_threads()  # or the thread's first operation would reset its number
        torch.set_num_threads(threads // lanes)
        started.wait()

    list(pool.map(take_share, range(lanes)))
    torch.set_num_threads(threads)  # the default for threads that start later
    return pool
