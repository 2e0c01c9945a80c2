"""The executor that scores chunks of inputs on this computer's own devices."""

import queue
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from certpri_core.models.input_reader import Inputs
from certpri_core.models.subject import Subject
from certpri_core.options.scoring_options import ScoringOptions

Work = Callable[[Subject, Inputs, ScoringOptions], Any]
Executor = Callable[[Work, Iterable[np.ndarray], ScoringOptions], Iterator[Any]]
"""An executor yields the work's result for each chunk of input indices, in the chunks' order."""


def in_order(futures: Iterable[Any], ahead: Callable[[], int]) -> Iterator[Any]:
    """Yield futures in order, while a bounded number of later ones are already under way."""
    pending: deque[Any] = deque()
    try:
        for future in futures:
            pending.append(future)
            while len(pending) > ahead():
                yield pending.popleft()
        while pending:
            yield pending.popleft()
    finally:
        for future in pending:
            future.cancel()


class LocalExecutor:
    """Read and decode the next chunk while the model works, with one model for each GPU."""

    def __init__(self, subject: Subject, more_devices: list[str]) -> None:
        self._subject = subject
        self._copies = [subject.recipe().open(device) for device in more_devices]

    def __call__(
        self, work: Work, chunks: Iterable[np.ndarray], options: ScoringOptions
    ) -> Iterator[Any]:
        with ThreadPoolExecutor(1) as reader:
            reads = in_order((reader.submit(self._subject.read, c) for c in chunks), lambda: 1)
            inputs = (read.result() for read in reads)
            if self._copies:
                yield from self._spread(work, inputs, options)
            else:  # on the caller's thread, where Ctrl-C can stop it
                yield from (work(self._subject, part, options) for part in inputs)

    def _spread(self, work: Work, read: Iterable[Inputs], options: ScoringOptions) -> Iterator[Any]:
        subjects = [self._subject, *self._copies]
        idle: queue.SimpleQueue[Subject] = queue.SimpleQueue()
        for subject in subjects:
            idle.put(subject)

        def on_an_idle_device(part: Inputs) -> Any:
            subject = idle.get()
            try:
                return work(subject, part, options)
            finally:
                idle.put(subject)

        with ThreadPoolExecutor(len(subjects)) as pool:
            futures = (pool.submit(on_an_idle_device, part) for part in read)
            yield from (future.result() for future in in_order(futures, lambda: len(subjects)))
