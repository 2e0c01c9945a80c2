"""The Movement page shows t-SNE maps of the inputs at each of the model's layers."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import streamlit as st

from certpri_core.labeling.queue_report import Entry, Report
from certpri_core.labeling.verdict import Status
from certpri_core.run import Run

from ..components import session
from ..components.input_details import prediction_text, show_large, show_thumbnails, status_text
from ..components.job_progress import ensure_job
from ..components.path_panel import show_path
from ..components.safe_text import bold, format_number, muted
from ..figures.movement_plots import Group, class_groups, layer_maps
from ..figures.style import BUG, MAIN, MUTED, draw


@dataclass
class _Lasso:
    """The last lasso's inputs, and the layer at which it was drawn.

    Plotly cannot animate a figure that has a lasso's outline, so each lasso gets a new figure.
    """

    inputs: list[int] = field(default_factory=list)
    layer: int = -1
    figures: int = 0

    def keep(self, points: list[Any], arrays: dict[str, np.ndarray]) -> None:
        self.inputs, self.figures = _inputs_of(points), self.figures + 1
        if points:  # the slider is the browser's own, so the layer is told by where a point was
            places = arrays["positions"][:, arrays["indices"] == self.inputs[0]][:, 0]
            self.layer = int(np.abs(places - (points[0]["x"], points[0]["y"])).sum(1).argmin())


def show() -> None:
    run = session.open_run()
    if run.facts.audit:
        st.info("In an audit the model only orders the queue, so nothing moves through its layers.")
        return
    if not run.facts.has_model:
        st.info(
            "This run has logged predictions and no model, so there are no layers for the inputs "
            "to move through. For these maps, create a run with the model itself."
        )
        return
    arrays = run.studies.movement()
    if arrays is None:
        ensure_job(run, "movement")
        return
    report = run.report()
    plotted = list(report.entries(arrays["indices"]))
    colorings = {"Prediction": _by_prediction, "γ_L": _by_gamma, "Confirmed bug": _by_status}
    with st.container(horizontal=True, gap="large"):
        coloring = session.url_choice("Colour by", list(colorings), "colour")
        # Streamlit turns clicks off while the lasso is the tool, so the lead picks one.
        by_lasso = session.url_choice("Select by", ["Click", "Lasso"], "select") == "Lasso"
    hover = [
        f"{prediction_text(report, e)} · rank {e.gamma_rank:,} · {e.status.name.title()}"
        for e in plotted
    ]
    lasso = st.session_state.setdefault(f"lasso-{run.id}", _Lasso())
    groups = colorings[coloring](report, plotted)
    figure = layer_maps(
        arrays, groups, hover, lasso=by_lasso, layer=lasso.layer, stressed=lasso.inputs
    )
    key = f"maps-{run.id}-{by_lasso}-{coloring}-{lasso.figures}"

    def on_select() -> None:
        selection = st.session_state[key].selection
        if selection.lasso or selection.box:
            lasso.keep(selection.points, arrays)

    plot, side = st.columns([3, 1])
    with plot:
        event = draw(figure, key, on_select=on_select)
        sampled = len(plotted) < len(report.table)
        which = "the head of the queue and a sample of the rest" if sampled else "all of them"
        st.caption(
            f"t-SNE of {len(plotted):,} inputs: {which}. Each map is aligned with the one before. "
            "Play them: as the classes gather, suspect inputs tend to stay between them."
        )
    selected = _inputs_of(event.selection.points) or lasso.inputs
    with side:
        if lasso.inputs:
            st.button("Clear the lasso", on_click=lasso.keep, args=([], arrays))
        _show_selection(run, report, selected)
    if len(selected) == 1:
        st.subheader("Its path")
        show_path(run, selected[0])
    run.jobs.warm()  # a click on a point then finds the model loaded


def _inputs_of(points: list[Any]) -> list[int]:
    return list(dict.fromkeys(int(point["customdata"][0]) for point in points))


def _show_selection(run: Run, report: Report, selected: list[int]) -> None:
    if not selected:
        st.caption("Click a point to open its input, or lasso a group to label it.")
    elif len(selected) == 1:
        [entry] = report.entries(selected)
        show_large(report, entry.index)
        bold(prediction_text(report, entry))
        muted(f"γ_L {format_number(entry.gamma)} · {status_text(report, entry)}")
        if st.button("Open its Weibull fit"):
            session.go("inspect", run, input=entry.index)
    else:
        ranked = sorted(selected, key=lambda index: report.table["rank"][index])
        if st.button(f"Label these {len(ranked):,} in the grid", type="primary"):
            st.session_state.setdefault("selections", {})[run.id] = ranked
            session.go("label", run, selection="lasso")
        show_thumbnails(run, report, ranked[:6], "lassoed")


def _by_prediction(report: Report, plotted: list[Entry]) -> list[Group]:
    task, records = report.task, report.table["record"][[e.index for e in plotted]]
    if not task.has_classes:
        return [Group("Prediction", np.arange(len(plotted)), task.predictions(records).mean(1))]
    predicted = np.where(records["has_output"], task.leading_classes(records), -1)
    return class_groups(predicted, task.class_name)


def _by_gamma(report: Report, plotted: list[Entry]) -> list[Group]:
    logs = report.table["record"]["log_gamma"][[entry.index for entry in plotted]] / np.log(10)
    finite = logs[np.isfinite(logs)]
    low, high = np.percentile(finite, [1, 90]) if len(finite) else (0, 0)
    return [Group("log₁₀ γ_L", np.arange(len(plotted)), np.clip(logs, low, high))]


def _by_status(report: Report, plotted: list[Entry]) -> list[Group]:
    status = np.array([entry.status for entry in plotted])
    return [
        Group("No verdict", np.flatnonzero(~np.isin(status, (Status.PASS, Status.BUG))), MUTED),
        Group("Pass", np.flatnonzero(status == Status.PASS), MAIN),
        Group("Confirmed bug", np.flatnonzero(status == Status.BUG), BUG),
    ]
