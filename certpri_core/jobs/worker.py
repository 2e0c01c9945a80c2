"""Runs one job and keeps its row current: `python -m certpri_core.jobs.worker WORKSPACE JOB`."""

import os
import shutil
import socket
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import psutil

from certpri_core.analysis.slices.probes import probes_for
from certpri_core.errors import CertPriError, StorageError
from certpri_core.jobs.catalog import KINDS
from certpri_core.jobs.cpu_lock import take_turns
from certpri_core.labeling.open_run import OpenRun
from certpri_core.models.runtime.pause_switch import MAY_RUN
from certpri_core.store import job_sql, run_sql
from certpri_core.store.database import URL_VARIABLE, Database
from certpri_core.store.run_files import RunFiles
from certpri_core.utils.progress_callback import ProgressCallback, silent

_BEAT_SECONDS = 1.0
PAUSED = " (paused for a more urgent job)"


class Cancelled(CertPriError):
    """The job was cancelled, or its run was deleted."""


class Heartbeat:
    """Writes a job's progress from a thread, so that a slow chunk never looks like a crash."""

    def __init__(self, database: Database, job_id: str, on_cancel: Callable[[], None]) -> None:
        self._database, self._job_id, self._on_cancel = database, job_id, on_cancel
        self._columns: dict[str, Any] = {"stage": "Starting"}
        self._stage = ("", 0, 0.0)
        self._stopped = threading.Event()
        self._cancelled = False
        self._thread = threading.Thread(target=self._beat, daemon=True)
        self._thread.start()

    def report(self, stage: str, done: int, total: int) -> None:
        if self._cancelled:
            raise Cancelled("The job was cancelled.")
        now = time.monotonic()
        if stage != self._stage[0]:
            self._stage = stage, done, now
        _, first, since = self._stage
        left = (now - since) * (total - done) / (done - first) if done > first else None
        self._columns = {"stage": stage, "done": int(done), "total": int(total)}
        self._columns["seconds_left"] = None if left is None else float(left)
        MAY_RUN.wait()

    def end(self, state: str, error: str | None = None) -> None:
        self._stopped.set()
        self._thread.join()
        self._write(state=state, error=error)

    def _beat(self) -> None:
        while not self._stopped.wait(_BEAT_SECONDS):
            with suppress(StorageError):  # the job itself will meet the fault and report it
                paused = {"stage": self._columns["stage"] + PAUSED, "seconds_left": None}
                if not self._write(**{} if MAY_RUN.is_set() else paused):
                    self._cancelled = True
                    self._on_cancel()

    def _write(self, **columns: Any) -> bool:
        with self._database.write() as connection:
            return job_sql.change_running(connection, self._job_id, **self._columns | columns)


def process_columns(pid: int) -> dict[str, Any]:
    """Identify a process. The start time tells it from a later one with the same number."""
    started = psutil.Process(pid).create_time()
    return {"host": socket.gethostname(), "pid": pid, "pid_started": started}


def run_job(
    database: Database,
    job_id: str,
    watcher: ProgressCallback = silent,
    on_cancel: Callable[[], None] = lambda: None,
    run: OpenRun | None = None,
) -> None:
    """Do the job in this process. A failure is recorded, and raised again."""
    with database.write() as connection:
        job = job_sql.get(connection, job_id)
        if job is None or not job_sql.change_running(
            connection, job_id, **process_columns(os.getpid())
        ):
            raise Cancelled("The job was cancelled.")
    heartbeat = Heartbeat(database, job_id, on_cancel)

    def report(stage: str, done: int, total: int) -> None:
        heartbeat.report(stage, done, total)
        watcher(stage, done, total)

    try:
        perform = resolve_name(KINDS[job.kind].function)
        run = run or OpenRun(database, job.run_id, prober=probes_for)
        with run.noticing_deletion():
            perform(run, report, **job.arguments)
    except BaseException as error:
        with suppress(StorageError):
            heartbeat.end(job_sql.FAILED, _reason(error))
            _remove_leftovers(database, job.run_id)
        raise
    heartbeat.end(job_sql.DONE)


def _remove_leftovers(database: Database, run_id: str) -> None:
    """Remove what a job has written since its run was deleted."""
    with database.read() as connection:
        if run_sql.id_of(connection, run_id) is None:
            shutil.rmtree(RunFiles(database.folder, run_id).folder, ignore_errors=True)


def _reason(error: BaseException) -> str:
    if isinstance(error, CertPriError):
        return str(error)
    if isinstance(error, KeyboardInterrupt):
        return "It was interrupted."
    if isinstance(error, MemoryError):
        return "It ran out of memory. Try a smaller batch size."
    return f"{type(error).__name__}: {error}"


def main() -> None:
    if hasattr(os, "nice"):
        os.nice(10)  # labelers come first
    folder, job_id = sys.argv[1:]
    database = Database(Path(folder), os.environ.get(URL_VARIABLE) or None)
    take_turns(database, job_id)
    # Checkpoints survive a sudden end, so a cancelled job need not finish its chunk.
    run_job(database, job_id, on_cancel=lambda: os._exit(0))


if __name__ == "__main__":
    main()
