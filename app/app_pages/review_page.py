"""The Review page lets a lead decide disputed, skipped and other labeled inputs."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import streamlit as st

from certpri_core.errors import InputError
from certpri_core.labeling.desk import plausible_ranges
from certpri_core.labeling.queue_report import Entry, Report
from certpri_core.labeling.verdict import Status
from certpri_core.run import Run
from certpri_core.tasks import Task
from certpri_core.tasks.typed_numbers import exact_number, short_number, typed_number

from ..components import session
from ..components.input_details import show_events, show_input
from ..components.safe_text import notice

_READING_SECONDS = 0.8
Read = Callable[[], Any]  # returns the label in the form, or None if that is incomplete
_LISTS = {
    "Disputed": Status.DISPUTED,
    "To name": Status.BUG,
    "Skipped": Status.SKIPPED,
    "Unusable": Status.UNUSABLE,
    "Bugs": Status.BUG,
    "Passes": Status.PASS,
}


def show() -> None:
    run = session.open_run()
    report = run.report()
    which = session.url_choice("Inputs", list(_LISTS), "list")
    st.caption(
        "Your decision overrides every label. “Disputed” lists inputs on which labelers disagree. "
        "“To name” lists bugs whose right label nobody knew."
    )
    if decided := st.session_state.pop("decided", None):
        notice("success", decided)
    waiting = report.find([_LISTS[which]])
    if which == "To name":
        with report.queue.rows() as rows:
            waiting = waiting[np.isin(waiting, rows.without_label(Status.BUG))]
    if not len(waiting):
        st.info("There are none.")
        return
    with st.container(horizontal=True, vertical_alignment="center"):
        place = st.pagination(len(waiting), key=f"place-{run.id}-{which}")
        if which == "Skipped" and st.button(f"Requeue all {len(waiting):,}"):
            count = run.requeue_skipped(lead=session.user().name)
            st.session_state["decided"] = f"Back in the queue: {count:,}"
            st.rerun()
    # The input stays until it is decided, even if new disputes move it down the list.
    spot, index = st.session_state.get("reviewing", (None, None))
    if spot != (run.id, which, place) or index not in waiting:
        index = int(waiting[min(place, len(waiting)) - 1])
    st.session_state["reviewing"] = (run.id, which, place), index
    [entry] = report.entries([index])
    with show_input(report, entry):
        show_events(report, entry.index)
        _ask_for_decision(run, report, entry)


def _ask_for_decision(run: Run, report: Report, entry: Entry) -> None:
    """Draw the form. Its keys name the input, so that a late click never decides another one."""
    task, key = report.task, f"{run.id}-{entry.index}"
    with st.form(f"decision-{key}", border=False):
        read = _PICKERS[task.picker](task, entry, key)
        note = st.text_input("Note", key=f"note-{key}")
        with st.container(horizontal=True):
            decide = st.form_submit_button("Decide", type="primary", key=f"decide-{key}")
            unusable = st.form_submit_button("It is unusable", key=f"unusable-{key}")
    if decide or unusable:
        if time.monotonic() < st.session_state.get("asked-at", -np.inf) + _READING_SECONDS:
            raise InputError("Not decided: that click came too soon after the last one.")
        value = None if unusable else read()
        if decide and value is None:
            raise InputError("Give the true label first.")
        final = None if unusable else task.parse(value)
        if not unusable and _needs_confirming(report, final, key):
            return
        run.decide(entry.id, final, lead=session.user().name, note=note)
        outcome = "unusable" if unusable else task.spell(final)
        st.session_state["decided"] = f"Input {entry.id} is decided: {outcome}."
        st.session_state["asked-at"] = time.monotonic()  # the next input takes this one's place
        st.rerun()


def _needs_confirming(report: Report, label: Any, key: str) -> bool:
    ranges = zip(np.ravel(label), plausible_ranges(report.run) or (), strict=False)
    far = next(((x, r) for x, r in ranges if not r["least"] <= x <= r["most"]), None)
    if far is None or st.session_state.get("doubted") == (key, label):
        return False
    st.session_state["doubted"], (value, known) = (key, label), far
    st.session_state["asked-at"] = time.monotonic()
    notice(
        "warning",
        f"{exact_number(value)} is far outside the model's predictions, "
        f"{short_number(known['low'])} to {short_number(known['high'])}. "
        "Correct it, or decide again to confirm.",
    )
    return True


def _pick_class(task: Task, entry: Entry, key: str) -> Read:
    claimed = [value for value in entry.state.opinions.values() if value is not None]
    classes = list(dict.fromkeys([*claimed, *range(task.n_outputs)]))
    chosen = st.selectbox("Your decision", classes, None, task.class_name, key=f"class-{key}")
    return lambda: chosen


def _pick_set(task: Task, entry: Entry, key: str) -> Read:
    start = entry.predicted if entry.state.value is None else entry.state.value
    classes, members = range(task.n_outputs), task.members(start or [])
    chosen = st.multiselect("Your decision", classes, members, task.class_name, key=f"set-{key}")
    return lambda: chosen


def _pick_numbers(task: Task, entry: Entry, key: str) -> Read:
    names = [f"True value {number + 1}" for number in range(task.n_outputs)]
    names = names if len(names) > 1 else ["True value"]
    # A browser's own number field drops a comma unseen, which makes 125 of 12,5.
    texts = [st.text_input(name, key=f"{name}-{key}").strip() for name in names]
    return lambda: list(map(typed_number, texts)) if all(texts) else None


# A form field for each of the desk's pickers.
_PICKERS = {"class": _pick_class, "numbers": _pick_numbers, "set": _pick_set}
