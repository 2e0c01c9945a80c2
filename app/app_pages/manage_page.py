"""The Manage page holds a run's policy, second opinions, exports, import and deletion."""

import tempfile
from dataclasses import asdict, fields
from functools import partial
from pathlib import Path
from typing import Any

import streamlit as st

from certpri_core.labeling import exports
from certpri_core.labeling.order_planner import spot_check_share
from certpri_core.options.policy import Policy
from certpri_core.run import Run

from ..components import session
from ..components.import_panel import manage_imports
from ..components.job_progress import ensure_job, show_scoring_status
from ..components.opinion_panels import manage_opinions
from ..components.run_preview import show_facts, show_readings
from ..components.safe_text import errors_shown, notice
from ..components.settings_form import goal_field, setting_fields

_EXPORTS = {
    "bugs": ("Every confirmed bug", exports.bugs),
    "labels": ("The current label of every input that has one", exports.labels),
    "events": ("The whole history: every label, skip, undo and decision", exports.events),
}


def show() -> None:
    run = session.chosen_run()
    labeling, opinions, exports, imports, about = st.tabs(
        ["Labeling", "Second opinions", "Export", "Import", "This run"]
    )
    with labeling, errors_shown():
        _show_policy(run)
    if run.is_open:
        with opinions, errors_shown():
            manage_opinions(run)
        with exports, errors_shown():
            _show_exports(run)
        with imports, errors_shown():
            manage_imports(run)
    with about, errors_shown():
        _show_about(run)


def _show_policy(run: Run) -> None:
    policy = asdict(run.policy)
    with st.form(f"policy-{run.id}", border=False):
        goal = goal_field(policy["goal"])
        declared = [field for field in fields(Policy) if field.name not in ("goal", "guidelines")]
        changes = setting_fields(declared, f"policy-{run.id}", policy) | {"goal": goal}
        st.caption(f"At present, {spot_check_share(run.policy):.0%} of the picks are spot checks.")
        changes["guidelines"] = st.text_area("Guidelines for labelers", policy["guidelines"])
        if st.form_submit_button("Save", type="primary"):
            run.set_policy(**changes)
            st.success("Saved. Open desks follow within half a minute.")
    if run.learning_pending:
        st.caption("The queue keeps the fixed order until its features have been computed.")
    if run.learning_stalled:
        ensure_job(run, "signals")


def _show_exports(run: Run) -> None:
    def content(sheet: Any, ending: str) -> bytes:
        return sheet(run.report()).content(jsonl=ending == "jsonl")

    for name, (about, sheet) in _EXPORTS.items():
        words, *buttons = st.columns([3, 1, 1], vertical_alignment="center")
        words.write(about)
        for ending, column in zip(("csv", "jsonl"), buttons, strict=True):
            file, data = f"{name}.{ending}", partial(content, sheet, ending)
            column.download_button(file, data, file, on_click="ignore", width="stretch")
    words, action, download = st.columns([3, 1, 1], vertical_alignment="center")
    words.write("The labeled inputs, as a training set")
    if action.button("Prepare", width="stretch"):
        with tempfile.TemporaryDirectory() as scratch:
            path = run.export_training_set(Path(scratch, "training-set"))
            download.download_button(
                path.name, path.read_bytes(), path.name, on_click="ignore", width="stretch"
            )


def _show_about(run: Run) -> None:
    if run.is_open and not run.damage():  # its examples may be what is damaged
        show_facts(run)
        show_readings(run, fixed=True)
    show_scoring_status(run, controls=True)
    with st.form(f"rename-{run.id}", border=False):
        name = st.text_input("Name", run.name)
        if st.form_submit_button("Rename"):
            run.rename(name)
            st.rerun()
    with st.container(horizontal=True):
        if st.button("Archive", help="Hides the run. Its labels stay, and it can be restored."):
            run.archive()
            session.go("runs")
        if st.button("Delete…"):
            _confirm_deletion(run.id)


@st.dialog("Delete this run?")
def _confirm_deletion(run_id: str) -> None:
    with errors_shown():
        run = session.workspace().run(run_id)
        labels = sum(row.labels for row in run.report().pace()) if run.is_open else 0
        notice("warning", f"{run.name} and its {labels:,} labels will be gone for good.")
        if run.is_open and run.report().in_hand()[0]:
            st.warning("Someone is labeling it now.")
        if st.button("Delete for good", type="primary"):
            run.delete()
            session.go("runs")
