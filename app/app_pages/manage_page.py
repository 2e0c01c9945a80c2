"""The Manage page holds a run's policy, class names, opinions, exports, batches and imports."""

from collections.abc import Callable
from dataclasses import asdict, fields
from functools import partial

import streamlit as st

from certpri_core.labeling.order_planner import spot_check_share
from certpri_core.options.policy import Policy
from certpri_core.run import Run
from certpri_core.tasks import task_for

from ..components import session
from ..components.batch_panel import manage_batches
from ..components.class_names_panel import manage_class_names
from ..components.export_panel import manage_exports
from ..components.import_panel import manage_imports
from ..components.job_progress import ensure_job, show_scoring_status
from ..components.opinion_panels import manage_opinions
from ..components.run_preview import show_facts, show_readings
from ..components.safe_text import errors_shown, notice
from ..components.settings_form import goal_field, setting_fields


def show() -> None:
    run = session.chosen_run()
    # A tab that is not open draws only its fields, since a field that is not drawn loses its entry.
    panels: dict[str, Callable[[Run, bool], None]] = {
        "Labeling": _show_labeling,
        "Class names": manage_class_names,
        "Second opinions": manage_opinions,
        "Export": _show_exports,
        "Batches": manage_batches,
        "Import": manage_imports,
        "This run": _show_about,
    }
    if not task_for(run.settings.scoring).has_classes:
        del panels["Class names"]
    tabs, is_open = st.tabs(list(panels), key="section", bind="query-params"), run.is_open
    for tab, panel in zip(tabs, panels.values(), strict=True):
        with tab, errors_shown():
            if is_open or panel in (_show_labeling, _show_about):
                panel(run, bool(tab.open))
            elif tab.open:
                st.info("This has to wait until every input has been screened.")
                show_scoring_status(run, controls=True)


def _show_apart(run: Run, *sections: Callable[[Run], object]) -> None:
    """Draw the sections so that an error in one hides no other."""
    for section in sections:
        with errors_shown():
            section(run)


def _show_labeling(run: Run, shown: bool) -> None:
    _show_apart(run, _show_policy)
    if shown and run.learning_pending:
        st.caption("The queue keeps the fixed order until its features have been computed.")
    if shown and run.learning_stalled:
        ensure_job(run, "signals")


def _show_policy(run: Run) -> None:
    policy = asdict(run.policy)
    with st.form(f"policy-{run.id}", border=False):
        goal = goal_field(policy["goal"])
        has_positive = run.is_open and run.task.positive is not None
        apart = ("goal", "guidelines", *(() if has_positive else ("hunt",)))
        declared = [field for field in fields(Policy) if field.name not in apart]
        changes = setting_fields(declared, f"policy-{run.id}", policy) | {"goal": goal}
        st.caption(f"At present, {spot_check_share(run.policy):.0%} of the picks are spot checks.")
        changes["guidelines"] = st.text_area("Guidelines for labelers", policy["guidelines"])
        if st.form_submit_button("Save", type="primary"):
            run.set_policy(**changes)
            st.success("Saved. Open desks follow within half a minute.")


def _show_exports(run: Run, shown: bool) -> None:
    if shown:
        manage_exports(run)


def _show_about(run: Run, shown: bool) -> None:
    _show_apart(run, _offer_renaming, _offer_removal)
    if shown:
        _show_apart(run, partial(show_scoring_status, controls=True))
    if shown and run.is_open and not run.damage():  # its examples may be what is damaged
        _show_apart(run, show_facts, partial(show_readings, fixed=True))


def _offer_renaming(run: Run) -> None:
    with st.form(f"rename-{run.id}", border=False):
        row = st.container(horizontal=True, vertical_alignment="bottom")
        name = row.text_input("Name", run.name)
        if row.form_submit_button("Rename"):
            run.rename(name)
            st.rerun()


def _offer_removal(run: Run) -> None:
    row = st.container(horizontal=True)
    about = "Hides the run and stops its jobs. Its labels stay, and it can be restored."
    archive, delete = row.button("Archive", help=about), row.button("Delete…")
    if archive:
        run.archive()
        session.go("runs")
    if delete:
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
