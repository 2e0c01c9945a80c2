"""One input's inverse perturbation: the cost found beside the estimated bound."""

import streamlit as st

from certpri_core.gamma.score_records import ScoreStatus
from certpri_core.run import Run

from ..figures.movement_plots import cost_plot, path_plot
from ..figures.style import draw
from .job_progress import ensure_job, start_once
from .safe_text import format_number, muted


def ask_for_path(run: Run, index: int) -> None:
    """Call before drawing an input's fit, which then often needs no second drawing."""
    if not _moves(run, index):
        return
    run.jobs.warm()  # for the next input, if this one is known
    if run.studies.path(index) is None:
        start_once(run, "inspect", index=index)


def _moves(run: Run, index: int) -> bool:
    return run.report().table["record"]["status"][index] != ScoreStatus.NO_MODEL


def show_path(run: Run, index: int) -> None:
    if not _moves(run, index):
        st.caption("There is no path to the centre: that takes a model, and inputs that can move.")
        return
    unfitted = run.studies.fit(index) is None
    ask_for_path(run, index)
    st.subheader("Path to the centre")
    path = run.studies.path(index)

    def fitted_since() -> bool:
        return unfitted and run.studies.fit(index) is not None

    if path is None or fitted_since():
        ensure_job(run, "inspect", overtaken=fitted_since, index=index)
    if path is None:
        return
    bound, cost = float(path["bound"]), float(path["cost"])
    left, right = st.columns(2)
    left.metric("Estimated bound", format_number(bound))
    right.metric(
        "Cost found" if path["reached"] else "Cost so far, short of it", format_number(cost)
    )
    below = "The cost is below the bound: the path met a steeper slope than any sample did."
    muted(f"{path['note']} {below if path['reached'] and cost < 0.999 * bound else ''}".strip())
    quantity = run.task.level_name
    with left:
        draw(path_plot(path, quantity), "path-plane")
        st.caption(f"Contours: {quantity.lower()}, on a plane through the path.")
    with right:
        draw(cost_plot(path, quantity), "path-cost")
