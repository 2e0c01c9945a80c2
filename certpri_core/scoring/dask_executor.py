"""The executor for Dask Distributed. Workers get the model once, and need no shared disk."""

import threading
import time
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from distributed import Client, KilledWorker, WorkerPlugin, get_worker
from distributed.client import FutureCancelledError

from certpri_core.errors import CertPriError, InputError
from certpri_core.models.input_reader import Inputs
from certpri_core.models.subject import Recipe, Subject
from certpri_core.options.scoring_options import ScoringOptions
from certpri_core.options.settings import Settings
from certpri_core.scoring.local_executor import Work, in_order

CONNECT_SECONDS = 10
WORKER_WAIT_SECONDS = 120
_PREFIX = "certpri-"


class _ModelPlugin(WorkerPlugin):
    """The scheduler hands a plugin to each worker once, also to those that join later."""

    def __init__(self, recipe: Recipe, device: str) -> None:
        self.recipe, self.device = recipe, device
        self.subject: Subject | None = None

    def setup(self, worker: Any) -> None:
        self.lock = threading.Lock()


def _score_on_worker(plugin: str, work: Work, inputs: Inputs, options: ScoringOptions) -> Any:
    model: Any = get_worker().plugins[plugin]
    with model.lock:
        # It is opened here, as the plugin's `setup` would stall the worker's event loop.
        model.subject = model.subject or model.recipe.open(model.device)
        return work(model.subject, inputs, options)


def _orphans(dask_scheduler: Any) -> list[str]:
    """Return the model plugins of jobs that were killed before they could remove them."""
    wanted = {_PREFIX + client for client in dask_scheduler.clients}
    return [n for n in dask_scheduler.worker_plugins if n.startswith(_PREFIX) and n not in wanted]


def _running_workers(dask_scheduler: Any) -> int:
    """A worker near its memory limit pauses, and a model's memory never goes away."""
    return len(dask_scheduler.running)


class ClusterExecutor:
    def __init__(self, client: Client, plugin: str, subject: Subject) -> None:
        self._client, self._plugin, self._subject = client, plugin, subject

    def __call__(
        self, work: Work, chunks: Iterable[np.ndarray], options: ScoringOptions
    ) -> Iterator[Any]:
        futures = (self._submit(work, indices, options) for indices in chunks)
        for future in in_order(futures, lambda: 3 * max(1, len(self._client.nthreads()))):
            yield self._result(future)

    def _submit(self, work: Work, indices: np.ndarray, options: ScoringOptions) -> Any:
        # The inputs travel inside the task. Scattered data would be lost with its worker.
        arguments = (self._plugin, work, self._subject.read(indices), options)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(_score_on_worker, *arguments, pure=False)

    def _result(self, future: Any) -> Any:
        last_running = time.monotonic()
        while time.monotonic() - last_running < WORKER_WAIT_SECONDS:
            with suppress(TimeoutError):
                return future.result(timeout=5)
            if self._client.run_on_scheduler(_running_workers):
                last_running = time.monotonic()
        if self._client.nthreads():
            raise CertPriError(
                f"Every Dask worker has been paused for {WORKER_WAIT_SECONDS} s, as it is near its "
                "memory limit. Start the workers with --memory-limit 0, and retry."
            )
        raise CertPriError(
            f"The scheduler has had no worker for {WORKER_WAIT_SECONDS} s. Start one and retry."
        )


@contextmanager
def open_cluster(subject: Subject, settings: Settings) -> Iterator[ClusterExecutor]:
    address = settings.ranking.scheduler
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start one, or name none."
        ) from error
    name = _PREFIX + client.id
    with client:
        for orphan in client.run_on_scheduler(_orphans):
            with suppress(ValueError):  # another job got there first
                client.unregister_worker_plugin(orphan)
        client.register_plugin(_ModelPlugin(subject.recipe(), settings.model.device), name=name)
        try:
            yield ClusterExecutor(client, name, subject)
        except KilledWorker as error:
            raise CertPriError(
                "One chunk ended several Dask workers in turn. Check their memory and logs."
            ) from error
        except FutureCancelledError as error:
            raise CertPriError(f"The Dask scheduler at {address} went away. Retry.") from error
        finally:
            with suppress(Exception):  # a lost scheduler must not hide the job's own outcome
                client.unregister_worker_plugin(name)
