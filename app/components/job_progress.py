"""Starts jobs from a page, shows their progress, and redraws the page when they end."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import streamlit as st

from certpri_core.errors import CertPriError
from certpri_core.jobs.catalog import is_interactive
from certpri_core.jobs.control import Job
from certpri_core.jobs.damage import UNCHANGED
from certpri_core.run import Run
from certpri_core.utils.phrases import duration

from ..web import server_state
from .safe_text import muted, notice

_BRIEF_WAIT_SECONDS = 0.5


def rerun_when_changed(
    read: Callable[[], Any], seen: Any, seconds: float, draw: Callable[[], None] = lambda: None
) -> None:
    """Poll cheaply, and redraw the whole page only when `read` no longer gives `seen`."""
    first = [True]

    @st.fragment(run_every=seconds)
    def poll() -> None:
        try:
            # The first call is part of the page's own run, which must be allowed to finish.
            signed_out = server_state.current().identify(st.context.cookies) is None
            changed = not first and (signed_out or read() != seen)
            first.clear()
            if not changed:
                draw()
        except CertPriError:
            changed = not first
        if changed:
            st.rerun()

    with st.container():
        poll()


def show_job(
    read: Callable[[], Job | None],
    key: str,
    *,
    cancel: Callable[[], None] | None = None,
    retry: Callable[[], None] | None = None,
    outdated: Callable[[Job], bool] = lambda job: False,
) -> None:
    """Show a job's progress while it runs, and its reason if it has stopped.

    The page is redrawn when the job ends. `outdated` tells whether the job has overtaken what
    the page has drawn so far, which can happen even before the page gets here.
    """
    if (job := read()) is None:
        return
    if (late := outdated(job)) and st.session_state.get("redrawn") != (job.id, job.state):
        st.session_state["redrawn"] = job.id, job.state  # once, in case its result never shows
        st.rerun()
    if not (job.running or job.stopped):
        return
    # Columns would stack on a phone. At the top, the button stays put as the words wrap.
    row = st.container(horizontal=True, wrap=False)
    words = row.container()
    if job.running:
        refining = job.kind == "score" and job.stage.startswith("Refining")
        if cancel and row.button("Stop" if refining else "Cancel", key=f"cancel-{key}"):
            cancel()
            st.rerun()
        with words:
            rerun_when_changed(
                lambda: ((now := read() or job).state, outdated(now)),
                (job.state, late),
                0.25 if is_interactive(job.kind) else 1,
                lambda: _progress_bar(read() or job),
            )
    else:
        failed = job.error is not None
        with words:
            if not failed and job.kind == "score" and job.stage == "Refining":
                muted(f"Refining was stopped after {job.done:,} of {job.total:,} inputs.")
            else:
                reason = job.error or f"Cancelled at: {job.stage}."
                notice("error" if failed else "warning", reason)
        if retry and row.button("Retry" if failed else "Resume", key=f"retry-{key}"):
            retry()
            st.rerun()


def show_latest_job(
    run: Run, kind: str, arguments: dict[str, Any] | None = None, **how: Any
) -> None:
    def retry() -> None:
        job = read()
        run.jobs.start(kind, **(job.arguments if job else {}))

    read = partial(run.jobs.latest, kind, arguments)
    show_job(read, f"{kind}-{run.id}", cancel=partial(run.jobs.cancel, kind), retry=retry, **how)


def _start_once(run: Run, kind: str, **arguments: Any) -> None:
    """Start a job unless it has run before, and wait briefly in case a warm worker finishes it."""
    if run.jobs.latest(kind, arguments) is not None:
        return
    run.jobs.start(kind, **arguments)
    until = time.monotonic() + _BRIEF_WAIT_SECONDS * is_interactive(kind)
    while time.monotonic() < until and (job := run.jobs.latest(kind, arguments)) and job.running:
        time.sleep(0.02)


def ensure_job(
    run: Run, kind: str, *, is_stale: Callable[[], bool] = lambda: False, **arguments: Any
) -> None:
    """Start a job whose result is missing, unless it has failed or was cancelled; follow it.

    `is_stale` tells whether a part of the result has come since the page was drawn.
    """
    _start_once(run, kind, **arguments)
    job = run.jobs.latest(kind, arguments)
    # Still missing after a redraw, so it was lost. Once, in case the job never gives it.
    is_lost = job is not None and st.session_state.get("redrawn") == (job.id, "done")
    if is_lost and (again := f"again-{run.id}-{kind}-{arguments}") not in st.session_state:
        st.session_state[again] = True
        run.jobs.start(kind, **arguments)
    show_latest_job(run, kind, arguments, outdated=lambda job: job.state == "done" or is_stale())


def show_scoring_status(run: Run, drawn: str | None = None, *, controls: bool) -> None:
    """Show the scoring job. `drawn` is the run's state at the time when the page read it."""
    drawn = drawn or run.state

    def start() -> None:
        run.move_scoring(scheduler=server_state.current().scheduler)
        run.start()

    if drawn == "damaged":
        for damage in run.damage():
            # The remedies are a lead's.
            told = f"{damage.path.name} {damage.problem}. Tell a lead."
            notice("error", str(damage) if controls else told)
        if controls and (job := run.job()) and job.error and UNCHANGED not in job.error:
            muted(f"Scoring last ended with: {job.error}")
        if controls and st.button("Resume", key=f"repair-{run.id}"):
            start()
            st.rerun()
        return
    if run.job() is None and controls and st.button("Start scoring", key=f"start-{run.id}"):
        start()
    show_job(
        run.job,
        run.id,
        cancel=(lambda: run.jobs.cancel("score")) if controls else None,
        retry=start if controls else None,
        outdated=lambda job: run.state != drawn,
    )


def _progress_bar(job: Job) -> None:
    words = job.stage
    if job.total:
        words += f": {job.done:,} of {job.total:,}"
    if job.seconds_left:
        words += f", about {duration(job.seconds_left)} left"
    st.progress(min(1.0, job.done / job.total) if job.total else 0.0, words)
