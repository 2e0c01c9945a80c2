"""The Runs page lists the runs with their state, and offers the demos."""

import streamlit as st

from certpri_core.cli.demo import DEMOS, open_demo
from certpri_core.run import Run

from ..components import session
from ..components.job_progress import show_latest_job, show_scoring_status
from ..components.js_widgets import show_unsent_answers
from ..components.page_frame import title_bar
from ..components.safe_text import bold, errors_shown, muted
from ..web import server_state

_BADGES = {"ready": "green", "refining": "green", "cancelled": "orange"}
_BADGES |= {"failed": "red", "damaged": "red"}
# A status has room for the counts and a bar with two lines, and progress never takes more, or the
# buttons below would shift under the pointer. The reason for a failure takes what it needs.
_STYLE = """<style>
[class*=st-key-status-] { min-height: 6.25rem }
[class*=st-key-status-] [data-testid=stProgress] p { display: -webkit-box; overflow: hidden;
  -webkit-box-orient: vertical; -webkit-line-clamp: 2; line-height: 1.25rem }
</style>"""


def show() -> None:
    workspace, lead = session.workspace(), session.user().is_lead
    if lead and title_bar().button("New run", icon=":material/add:"):
        session.go("new")
    show_unsent_answers([*workspace.runs(), *workspace.runs(archived=True)], session.user().name)
    runs = [run for run in workspace.runs() if lead or not run.is_draft]
    st.html(_STYLE)
    for run in runs:
        with st.container(border=True, key=f"run-{run.id}"), errors_shown():
            _show_run(run, lead)
    if not runs:
        st.write("A run is a model, its inputs ranked by likely mistakes, and their labels.")
        st.write("Try a demo, or bring your own model." if lead else "A lead has yet to add one.")
    if lead:
        archived = workspace.runs(archived=True)
        _offer_demos({run.name for run in (*runs, *archived)})
        _show_archived(archived)


def _show_run(run: Run, lead: bool) -> None:
    state = run.state
    about, actions = st.columns(2, vertical_alignment="center")
    with about:
        with st.container(horizontal=True, vertical_alignment="center"):
            bold(run.name)
            label = "previewing" if state == "checking" else state
            st.badge(label, color=_BADGES.get(state, "blue"))  # type: ignore[arg-type]
        with st.container(key=f"status-{run.id}"), errors_shown():
            _show_status(run, state, lead)
    with actions, st.container(horizontal=True, horizontal_alignment="right"):
        if run.is_draft:
            if st.button("Continue", key=f"continue-{run.id}", type="primary"):
                session.go("new", draft=run.id)
            with st.popover("Discard", key=f"discard-{run.id}"):
                st.write("This deletes the draft and its uploaded files.")
                if st.button("Delete the draft", key=f"confirm-discard-{run.id}"):
                    run.delete()
                    st.rerun()
            return
        if st.button("Start labeling", key=f"label-{run.id}", type="primary"):
            session.go("label", run)
        for path in ("dashboard", "manage") if lead else ():
            if st.button(path.capitalize(), key=f"{path}-{run.id}"):
                session.go(path, run)
        if lead and st.button("New version", key=f"version-{run.id}", disabled=not run.is_open):
            session.go("new", run, version_of=run.id)


def _show_status(run: Run, state: str, lead: bool) -> None:
    if run.is_draft:
        muted("A draft, which is not scored yet")
        show_latest_job(run, "check", outdated=lambda _: run.state != state)
        return
    if not (is_open := run.is_open):
        muted("Not open yet")
    elif lead:
        done = run.progress()
        counts = [f"Labeled: {done.labeled:,} of {done.total:,}", f"Bugs: {done.bugs:,}"]
        if out := sum(batch.held for batch in run.batches.all()):
            counts.append(f"Out in batches: {out:,}")
        if carried := run.carried:
            left = sum(carried.left.values())
            counts.append(f"From {carried.source}: {carried.labels:,} of {carried.labels + left:,}")
        muted(" · ".join(counts))
    else:
        muted(f"Not yet served: {run.desk(session.user().name).unserved():,}")
    show_scoring_status(run, state, controls=lead)
    if is_open and state == "failed":
        muted("Refining has stopped. The queue is open all the same.")


def _offer_demos(taken: set[str]) -> None:
    # Each demo keeps its own column and its own words: buttons appear one by one, and a redraw
    # swaps them by position, so a click must not depend on which one is there.
    for demo, column in zip(DEMOS, st.columns(len(DEMOS)), strict=True):
        if demo.name in taken:
            continue
        with column.container(border=True):
            bold(demo.name)
            muted(demo.summary)
            if st.button(f"Try the {demo.name}", key=f"demo-{demo.data}"):
                # The demo's files are the package's own, outside the user's data folder.
                session.go("label", open_demo(server_state.current().workspace, demo))


def _show_archived(runs: list[Run]) -> None:
    if not runs:
        return
    with st.expander(f"Archived runs ({len(runs)})"):
        for run in runs:
            row = st.container(horizontal=True, wrap=False, vertical_alignment="center")
            row.text(run.name, width="stretch")
            if row.button("Restore", key=f"restore-{run.id}"):
                run.archive(False)
                st.rerun()
