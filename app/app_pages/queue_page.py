"""The Queue page lists the inputs in ranked order, with filters."""

import numpy as np
import streamlit as st

from certpri_core.labeling.queue_report import Entry, Report
from certpri_core.labeling.serving_reasons import REASONS
from certpri_core.run import Run

from ..components import session
from ..components.input_details import prediction_text, show_pages, status_text
from ..components.js_widgets import download_button
from ..components.page_frame import title_bar
from ..components.safe_text import format_number
from ..web.download_routes import SORTINGS, STATUSES, listed_inputs


def show() -> None:
    run = session.open_run()
    with title_bar():
        _order_switch(run)
    report = run.report()
    indices = _filtered(report)
    count, download = st.columns([3, 1], vertical_alignment="center")
    about = f"{len(indices):,} of {run.facts.inputs:,} inputs. Click one to inspect it."
    if run.policy.order == "learning":
        about += " The queue learns from the labels, so labelers get them in another order."
    count.caption(about)
    with download:
        download_button("Download this list", run, "queue", "queue.csv")
    show_pages(run, report, indices, "page", _cells)
    if run.facts.has_model:
        run.jobs.warm()  # for Inspect, which the rows lead to


def _order_switch(run: Run) -> None:
    learning = run.policy.order == "learning"
    about = (
        "On: the queue starts where second opinions disagree, and re-ranks as labels arrive. "
        "Off: it follows the ranking below."
    )
    key = f"order-{run.id}-{learning}"
    if st.toggle("Learn from the labels", learning, key=key, help=about) != learning:
        run.set_policy(order="fixed" if learning else "learning")
        st.rerun()


def _filtered(report: Report) -> np.ndarray:
    task = report.task
    by_status, by_class, by_id, sorting = st.columns(4)
    statuses = by_status.multiselect("Status", STATUSES, key="status", bind="query-params")
    predicted = None
    if task.has_classes:
        predicted = by_class.selectbox(
            report.run.facts.wording.column,
            range(task.n_outputs),
            None,
            lambda index: f"{index}: {task.class_names[index]}" if task.class_names else str(index),
            key="predicted",
            placeholder="Any",
            bind="query-params",
        )
    wanted = by_id.text_input("Id", key="id", placeholder="Exact", bind="query-params")
    by = sorting.selectbox("Sort by", SORTINGS, key="sort", bind="query-params")
    return listed_inputs(report, statuses, predicted, wanted, by)


def _cells(report: Report, entry: Entry) -> dict[str, str]:
    cells = {
        "Rank": f"{entry.rank:,}",
        "Id": entry.id,
        report.run.facts.wording.column: prediction_text(report, entry),
    }
    if report.run.facts.has_model:
        cells["γ_L"] = format_number(entry.gamma)
        if report.run.settings.ranking.method != "certpri":
            cells["γ_L rank"] = f"{entry.gamma_rank:,}"
        cells["L comes from"] = "A Weibull fit" if entry.refined else "One slope"
    reason = REASONS[entry.state.reason].title if entry.state else ""
    return cells | {"Status": status_text(report, entry), "Served as": reason}
