"""Shows one input's path to its centre, with the cost found beside the estimated bound."""

import streamlit as st

from certpri_core.gamma.score_records import ScoreStatus
from certpri_core.run import Run

from ..figures.movement_plots import cost_plot, path_plot
from ..figures.style import draw
from .job_progress import ensure_job, start_once
from .safe_text import format_number, muted


def request_path(run: Run, index: int) -> None:
    """Start the job early, so that the page can often draw the fit and the path at once."""
    if not _can_move(run, index):
        return
    run.jobs.warm()  # for the next input, if this one is known
    if run.studies.path(index) is None:
        start_once(run, "inspect", index=index)


def _can_move(run: Run, index: int) -> bool:
    return run.report().table["record"]["status"][index] != ScoreStatus.NO_MODEL


def show_path(run: Run, index: int) -> None:
    if not _can_move(run, index):
        st.caption("There is no path to the centre: that takes a model, and inputs that can move.")
        return
    unfitted = run.studies.fit(index) is None
    request_path(run, index)
    st.subheader("Path to the centre")
    path = run.studies.path(index)

    def fit_arrived() -> bool:
        return unfitted and run.studies.fit(index) is not None

    if path is None or fit_arrived():
        ensure_job(run, "inspect", is_stale=fit_arrived, index=index)
    if path is None:
        return
    bound, cost = float(path["bound"]), float(path["cost"])
    left, right = st.columns(2)
    left.metric("Estimated bound", format_number(bound))
    title = "Distance to the centre" if path["reached"] else "Distance so far (centre not reached)"
    right.metric(title, format_number(cost))
    below = "The distance is below the bound: the path met a steeper slope than any sample did."
    muted(f"{path['note']} {below if path['reached'] and cost < 0.999 * bound else ''}".strip())
    quantity = run.task.level_name
    with left:
        draw(path_plot(path, quantity), "path-plane")
        st.caption(f"Contours: {quantity.lower()}, on a plane through the path.")
    draw(cost_plot(path, quantity), "path-cost", right)
