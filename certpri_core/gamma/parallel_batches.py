"""Measuring many inputs part by part, and on a CPU with a thread for each part.

Cache-sized batches are too small to split well among threads, and the work between two
operations is not split at all. A whole batch for each thread wastes neither.
"""

import gc
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import lru_cache, partial
from threading import Barrier

import numpy as np
import torch

from certpri_core.models.input_reader import Inputs
from certpri_core.models.model_errors import is_out_of_memory, out_of_memory_error
from certpri_core.models.subject import Subject

Columns = tuple[torch.Tensor, ...]  # each has one row per input
MAX_THREADS = 4  # more threads would queue for Python's interpreter lock


def uses_threads(subject: Subject) -> bool:
    return subject.thread_safe and subject.device.type == "cpu"


def measure_in_parts(
    subject: Subject,
    batch_size: int | None,
    split: Callable[[int], list[Inputs]],
    measure: Callable[..., Columns],
    *,
    fast: bool,
) -> list[np.ndarray]:
    """Join `measure(part, size)` over `split(size)`, and halve the size when memory runs out.

    Only the sped-up (`fast`) model may run in several threads. The results stay on the device
    until the end, so that the host never waits in between.
    """
    size = batch_size or subject.batch_size
    while True:
        run = _map_in_threads if fast and uses_threads(subject) else map
        try:
            with torch.inference_mode(False):
                columns = zip(*run(partial(measure, size=size), split(size)), strict=True)
                return [torch.cat(column).cpu().double().numpy() for column in columns]
        except Exception as error:
            if not is_out_of_memory(error):
                raise
            if size == 1:
                raise out_of_memory_error(subject.device) from error
        size //= 2
        subject.batch_size = min(subject.batch_size, size)
        gc.collect()  # the traceback held the failed pass's tensors


def _map_in_threads(measure: Callable[[Inputs], Columns], parts: list[Inputs]) -> list[Columns]:
    """Work like `map`, within the number of threads that PyTorch is set to use."""
    threads = torch.get_num_threads()
    workers = min(threads, MAX_THREADS)
    if not 1 < workers <= len(parts):
        return [measure(part) for part in parts]
    pool = _pool(workers, threads, os.getpid())
    futures = [pool.submit(measure, part) for part in parts]
    try:
        return [future.result() for future in futures]
    finally:
        wait([future for future in futures if not future.cancel()])


@lru_cache(maxsize=1)
def _pool(workers: int, threads: int, process: int) -> ThreadPoolExecutor:
    """The pool is kept, since each thread caches its kernels. A forked process needs its own."""
    pool, started = ThreadPoolExecutor(workers, "certpri-batch"), Barrier(workers)

    def take_share(worker: int) -> None:
        torch.get_num_threads()  # or the thread's first operation would reset its number
        torch.set_num_threads(threads // workers)
        started.wait()

    list(pool.map(take_share, range(workers)))
    torch.set_num_threads(threads)  # the default for threads that start later
    return pool
