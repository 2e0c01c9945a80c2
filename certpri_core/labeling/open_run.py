"""A stored run together with the queues that this process has open on it."""

import threading
from functools import partial

from certpri_core.labeling.order_planner import Prober
from certpri_core.labeling.queue import Queue
from certpri_core.store import run_sql
from certpri_core.store.database import Database
from certpri_core.store.stored_run import StoredRun


class OpenRun(StoredRun):
    def __init__(
        self,
        database: Database,
        run_id: str,
        background: bool = False,
        prober: Prober | None = None,
    ) -> None:
        super().__init__(database, run_id)
        self._new_queue = partial(Queue, background=background, prober=prober)
        self._queues: dict[bool, Queue] = {}
        self._lock = threading.Lock()

    def queue(self, *, simulated: bool = False) -> Queue:
        with self._lock:
            known = self._queues.get(simulated)
            if known is not None and not simulated:  # only the simulated one is ever replaced
                return known
            with self.database.read() as connection:
                queue_id = run_sql.queue_id(connection, self.id, simulated)
            if known is None or known.id != queue_id:
                self._queues[simulated] = self._new_queue(self, queue_id)
            return self._queues[simulated]
