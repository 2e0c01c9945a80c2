"""Workers on one computer take turns, since each would use every core."""

import socket
import threading
import time
from contextlib import suppress
from typing import Any

from sqlalchemy import Connection

from certpri_core.errors import CertPriError
from certpri_core.jobs.catalog import KINDS, Priority
from certpri_core.models.runtime.pause_switch import MAY_RUN
from certpri_core.store import job_sql, run_sql
from certpri_core.store.database import Database

_POLL_SECONDS = 0.1
_SILENCE_SECONDS = 30  # a job that has died or hangs in a debugger holds up no other
IN_WORKER = threading.Event()  # never set in a caller's own process, which starts no further jobs


def take_turns(database: Database, job_id: str) -> None:
    """From now on, pause this process's model whenever another job comes before this one."""

    def watch() -> None:
        while True:
            waits = False
            with suppress(CertPriError), database.read() as connection:
                waits = must_wait(connection, job_id)
            MAY_RUN.clear() if waits else MAY_RUN.set()
            time.sleep(_POLL_SECONDS)

    IN_WORKER.set()
    threading.Thread(target=watch, daemon=True).start()


def must_wait(connection: Connection, job_id: str) -> bool:
    rows = job_sql.running_on(connection, socket.gethostname(), time.time() - _SILENCE_SECONDS)
    if len(rows) < 2:
        return False
    places = {
        row.id: (urgency, row.created_at, row.id)
        for row in rows
        if (urgency := _urgency(connection, row)) is not None
    }
    return job_id in places and places[job_id] > min(places.values())


def _urgency(connection: Connection, row: Any) -> Priority | None:
    if row.kind == "score":
        if run_sql.get(connection, row.run_id).settings.get("scheduler"):
            return None  # the cluster does the work
        if row.stage.startswith("Refining"):
            return Priority.BACKGROUND  # the queue is open
    return KINDS[row.kind].urgency if row.kind in KINDS else None
