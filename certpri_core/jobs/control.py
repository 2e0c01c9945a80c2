"""Starting, watching and stopping a run's jobs."""

import os
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from certpri_core.errors import CertPriError, InputError
from certpri_core.jobs.catalog import KINDS, WARM, is_interactive
from certpri_core.jobs.worker import PAUSED, process_columns, run_job
from certpri_core.store import job_sql, run_sql
from certpri_core.store.database import URL_VARIABLE
from certpri_core.store.stored_run import StoredRun
from certpri_core.utils.progress_callback import ProgressCallback, silent

_SILENCE_SECONDS = 60
_WAIT_SECONDS = 0.2
_CLOCK_SLACK = 5  # a process's start time moves a little when the system clock is corrected
# A worker outlives the terminal and the web server. Windows ignores `start_new_session`.
_DETACHED: dict[str, Any] = {"start_new_session": True}
if sys.platform == "win32":
    _DETACHED["creationflags"] = (
        subprocess.CREATE_NEW_PROCESS_GROUP
        | subprocess.CREATE_NO_WINDOW
        | subprocess.BELOW_NORMAL_PRIORITY_CLASS
    )


@dataclass(frozen=True)
class Job:
    """One piece of work on a run, with its progress."""

    id: str
    kind: str
    arguments: dict[str, Any]
    state: str  # running, done, failed or cancelled
    stage: str
    done: int
    total: int
    seconds_left: float | None
    error: str | None
    pid: int | None

    @property
    def running(self) -> bool:
        return self.state == job_sql.RUNNING

    @property
    def stopped(self) -> bool:
        return self.state in (job_sql.FAILED, job_sql.CANCELLED)


class Jobs:
    """A run's jobs, from `Run.jobs`. `catalog.KINDS` lists their kinds."""

    def __init__(self, run: StoredRun) -> None:
        self._run, self._database = run, run.database

    def latest(self, kind: str, arguments: dict[str, Any] | None = None) -> Job | None:
        """Return the newest job of a kind. One whose worker has died is marked as failed."""
        with self._database.read() as connection:
            row = job_sql.latest(connection, self._run.id, kind, arguments)
        if row is None:
            return None
        if row.state == job_sql.RUNNING and not self._has_worker(row):
            reason = "Its worker is gone: killed, or the computer restarted."
            self._end(row.id, job_sql.FAILED, reason)
            return self.latest(kind, arguments)
        return Job(**{name: getattr(row, name) for name in Job.__dataclass_fields__})

    def start(self, kind: str, *, wait: bool = False, **arguments: Any) -> None:
        """Hand a job to a worker unless it is running already, or run it here with `wait`."""
        if wait:
            self.run(kind, **arguments)
            return
        if is_interactive(kind):
            self.warm()  # first, or the job would seem to have lost its worker
        job_id = self._add(kind, arguments)
        if is_interactive(kind):
            self.warm()  # the worker may have retired in between
        elif job_id is not None:
            self._spawn(job_id)

    def warm(self) -> None:
        """Start the worker that keeps the model loaded for interactive jobs."""
        job = self.latest(WARM)
        if not (job and job.running) and (job_id := self._add(WARM, {"starter": os.getpid()})):
            self._spawn(job_id)

    def _spawn(self, job_id: str) -> None:
        log = self._run.files.logs / f"{job_id}.log"
        log.parent.mkdir(exist_ok=True)
        command = [sys.executable, "-P", "-m", run_job.__module__, str(self._database.folder)]
        with log.open("wb") as output:
            process = subprocess.Popen(
                [*command, job_id],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                env=os.environ | {URL_VARIABLE: self._database.url or ""},
                **_DETACHED,
            )
        with self._database.write() as connection, suppress(psutil.Error):
            job_sql.change_running(connection, job_id, **process_columns(process.pid))
        threading.Thread(target=self._watch, args=(process, job_id, log), daemon=True).start()

    def run(self, kind: str, report: ProgressCallback = silent, **arguments: Any) -> None:
        """Run a job in this process, and return when it is done."""
        if (job_id := self._add(kind, arguments, **process_columns(os.getpid()))) is None:
            raise InputError(f"This run's {kind} job is running already. Wait, or cancel it.")
        run_job(self._database, job_id, report)

    def ensure_attributes(self, report: ProgressCallback = silent, *, here: bool = True) -> None:
        """Return once the attributes for slices are stored.

        If no job is measuring them, this process does, or without `here` a worker.
        """
        folder = self._run.files.attributes
        if not (here or folder.exists()):
            self.start("traits")
        while not folder.exists():
            if (job := self.latest("traits")) and job.running:  # the app has started it
                report(job.stage, job.done, job.total)
                time.sleep(_WAIT_SECONDS)
            elif not folder.exists():
                if not here:
                    raise InputError((job and job.error) or "Measuring the inputs was cancelled.")
                self.run("traits", report)

    def cancel(self, kind: str | None = None) -> None:
        """Stop the running jobs of a kind, or all. What they have saved is kept."""
        with self._database.read() as connection:
            rows = [r for r in job_sql.running(connection, self._run.id) if kind in (None, r.kind)]
        for row in rows:
            self._end(row.id, job_sql.CANCELLED, stage=row.stage.removesuffix(PAUSED))
            # A worker would notice within a second, but a retry must not meet it still writing.
            with suppress(psutil.Error):
                process = _process(row)
                if process is not None and row.id in process.cmdline():
                    process.kill()

    def _has_worker(self, row: Any) -> bool:
        if row.pid is None and is_interactive(row.kind):
            worker = self.latest(WARM)
            return bool(worker and not worker.stopped)
        return _alive(row)

    def _add(self, kind: str, arguments: dict[str, Any], **columns: Any) -> str | None:
        if kind not in KINDS:
            raise InputError(f"There is no kind of job {kind!r}. Use one of: {', '.join(KINDS)}.")
        same = arguments if is_interactive(kind) else None  # several inputs may be looked at
        self.latest(kind, same)
        with self._database.write() as connection:
            run_sql.lock(connection, self._run.id)
            last = job_sql.latest(connection, self._run.id, kind, same)
            if last is not None and last.state == job_sql.RUNNING:
                return None
            return job_sql.add(connection, self._run.id, kind, arguments, **columns)

    def _end(self, job_id: str, state: str, error: str | None = None, **columns: Any) -> None:
        with self._database.write() as connection:
            job_sql.change_running(connection, job_id, state=state, error=error, **columns)

    def _watch(self, process: subprocess.Popen[bytes], job_id: str, log: Path) -> None:
        if code := process.wait():
            with suppress(CertPriError, OSError):
                self._end(job_id, job_sql.FAILED, _exit_reason(code, log))


def _process(row: Any) -> psutil.Process | None:
    if row.pid is None or row.host != socket.gethostname():
        return None
    process = psutil.Process(row.pid)
    if abs(process.create_time() - row.pid_started) > _CLOCK_SLACK:
        raise psutil.NoSuchProcess(row.pid)
    return process


def _alive(row: Any) -> bool:
    try:
        process = _process(row)
        if process is not None:
            return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        pass
    return time.time() - row.heartbeat < _SILENCE_SECONDS


def _exit_reason(code: int, log: Path) -> str:
    if code < 0:
        name = signal.Signals(-code).name
        hint = " The system does this when memory runs out." if name == "SIGKILL" else ""
        return f"Its worker was killed by {name}.{hint}"
    lines = log.read_text("utf-8", errors="replace").strip().splitlines()
    return f"Its worker stopped unexpectedly. {lines[-1][:500] if lines else 'It left no message.'}"
