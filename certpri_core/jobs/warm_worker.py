"""A worker that keeps a run's model loaded, for the jobs that a person waits for."""

import os
import time
import traceback
from contextlib import suppress
from typing import Any

import psutil
from sqlalchemy import Connection

from certpri_core.errors import CertPriError
from certpri_core.jobs.catalog import WARM, is_interactive
from certpri_core.jobs.handlers.run_model import open_model
from certpri_core.jobs.worker import run_job
from certpri_core.labeling.open_run import OpenRun
from certpri_core.store import job_sql, run_sql
from certpri_core.utils.progress_callback import ProgressCallback, silent

IDLE_SECONDS = 300
_POLL_SECONDS = 0.05
_MOST_INTERRUPTED = 8


def serve(run: OpenRun, report: ProgressCallback, starter: int) -> None:
    """Run jobs until it has been idle for long, or is idle and the `starter` process has gone."""
    with suppress(CertPriError):  # the job that needs the model will say why
        open_model(run, silent)
    settings, worked = run.row().settings, time.monotonic()
    while True:
        with run.database.read() as connection:
            job = _newest_waiting(connection, run)
        if job is not None:
            if settings != (settings := run.row().settings):  # such as another device
                run = OpenRun(run.database, run.id)
            _perform(run, job)
            worked = time.monotonic()
        elif time.monotonic() - worked < IDLE_SECONDS and psutil.pid_exists(starter):
            time.sleep(_POLL_SECONDS)
        elif _retire(run):
            return


def _perform(run: OpenRun, job: Any, interrupted: int = 0) -> None:
    def give_way(stage: str, done: int, total: int) -> None:
        """Run a newer job first, since the person has moved on to another input."""
        while done and interrupted < _MOST_INTERRUPTED:
            with run.database.read() as connection:
                newer = _newest_waiting(connection, run)
            if newer is None or newer.created_at < job.created_at:
                return
            _perform(run, newer, interrupted + 1)

    try:
        run_job(run.database, job.id, give_way, run=run)
    except Exception:  # the job's row has the reason, and the next job may well succeed
        traceback.print_exc()


def _newest_waiting(connection: Connection, run: OpenRun) -> Any:
    running = job_sql.running(connection, run.id)
    waiting = [row for row in running if is_interactive(row.kind) and not row.pid]
    return max(waiting, key=lambda row: row.created_at, default=None)


def _retire(run: OpenRun) -> bool:
    """End this worker in one transaction, so that a new job finds either it or none."""
    with run.database.write() as connection:
        run_sql.lock(connection, run.id)
        if _newest_waiting(connection, run) is not None:
            return False
        for row in job_sql.running(connection, run.id):
            if row.kind == WARM and row.pid == os.getpid():
                job_sql.change_running(connection, row.id, state=job_sql.DONE)
        return True
