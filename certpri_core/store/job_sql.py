"""The SQL for jobs."""

import socket
import time
import uuid
from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, Row, insert, select, update

from certpri_core.store.schema import jobs

RUNNING, DONE, FAILED, CANCELLED = "running", "done", "failed", "cancelled"
_JUST_STARTED = {"state": RUNNING, "stage": "Starting", "done": 0, "total": 0}


def add(
    connection: Connection, run_id: str, kind: str, arguments: dict[str, Any], **columns: Any
) -> str:
    job_id, now = uuid.uuid4().hex, time.time()
    row: dict[str, Any] = {"id": job_id, "run_id": run_id, "kind": kind, "arguments": arguments}
    row |= {"host": socket.gethostname(), "heartbeat": now, "created_at": now}
    connection.execute(insert(jobs).values(row | _JUST_STARTED | columns))
    return job_id


def get(connection: Connection, job_id: str) -> Row[Any] | None:
    return connection.execute(select(jobs).where(jobs.c.id == job_id)).first()


def latest(
    connection: Connection, run_id: str, kind: str, arguments: dict[str, Any] | None = None
) -> Row[Any] | None:
    query = select(jobs).where(jobs.c.run_id == run_id, jobs.c.kind == kind)
    if arguments is not None:
        query = query.where(jobs.c.arguments == arguments)
    return connection.execute(query.order_by(jobs.c.created_at.desc()).limit(1)).first()


def running(connection: Connection, run_id: str) -> Sequence[Row[Any]]:
    query = select(jobs).where(jobs.c.run_id == run_id, jobs.c.state == RUNNING)
    return connection.execute(query).all()


def running_on(connection: Connection, host: str, alive_since: float) -> Sequence[Row[Any]]:
    wanted = jobs.c.state == RUNNING, jobs.c.host == host, jobs.c.heartbeat > alive_since
    return connection.execute(select(jobs).where(*wanted)).all()


def change_running(connection: Connection, job_id: str, **columns: Any) -> bool:
    """Update a running job. Return False if it has ended, since the first ending stands."""
    statement = update(jobs).where(jobs.c.id == job_id, jobs.c.state == RUNNING)
    return bool(connection.execute(statement.values(heartbeat=time.time(), **columns)).rowcount)
