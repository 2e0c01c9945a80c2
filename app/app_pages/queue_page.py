"""The Queue page lists the inputs in ranked order, with filters."""

import math

import numpy as np
import streamlit as st

from certpri_core.labeling import exports
from certpri_core.labeling.queue_report import Entry, Report
from certpri_core.labeling.verdict import Status
from certpri_core.run import Run

from ..components import session
from ..components.input_details import prediction_text, show_thumbnails, status_text
from ..components.page_frame import title_bar
from ..components.safe_text import format_number

_PAGE_SIZE = 25
_SORTINGS = {"Rank": "rank", "γ_L rank": "gamma_rank", "Last served": "served"}
_COLUMNS = ("Rank", "γ_L rank", "Id", "Prediction", "γ_L", "Score", "Status", "Served by")


def show() -> None:
    run = session.open_run()
    with title_bar():
        _order_switch(run)
    if run.facts.has_model:
        run.jobs.warm()  # for Inspect, which the rows lead to
    report = run.report()
    indices = _filtered(report)
    pages = max(1, math.ceil(len(indices) / _PAGE_SIZE))
    count, pager, download = st.columns([2, 4, 2], vertical_alignment="center")
    count.caption(f"{len(indices):,} of {run.facts.inputs:,} inputs")
    page = pager.pagination(pages, key="page", bind="query-params")
    download.download_button(
        "Download the ranking",
        lambda: exports.ranking(
            report.table, report.run.dataset, report.task, report.run.outside
        ).content(),
        "ranking.csv",
        "text/csv",
        on_click="ignore",
        width="stretch",
    )
    start = (min(page, pages) - 1) * _PAGE_SIZE
    show_thumbnails(run, report, indices[start : start + _PAGE_SIZE], "queue", _cells, _COLUMNS)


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
    names = [status.name.capitalize() for status in Status]
    statuses = by_status.multiselect("Status", names, key="status", bind="query-params")
    predicted = None
    if task.has_classes:
        predicted = by_class.selectbox(
            "Prediction",
            range(task.n_outputs),
            None,
            lambda index: f"{index}: {task.class_names[index]}" if task.class_names else str(index),
            key="predicted",
            placeholder="Any",
            bind="query-params",
        )
    by = sorting.selectbox("Sort by", _SORTINGS, key="sort", bind="query-params")
    indices = report.find([Status[name.upper()] for name in statuses], predicted, _SORTINGS[by])
    if wanted := by_id.text_input("Id", key="id", placeholder="Exact", bind="query-params"):
        return indices[indices == report.run.dataset.index_of(wanted.strip())]
    return indices


def _cells(report: Report, entry: Entry) -> list[str]:
    reason = entry.state.reason if entry.state else ""
    return [
        f"{entry.rank:,}",
        f"{entry.gamma_rank:,}",
        entry.id,
        prediction_text(report, entry),
        format_number(entry.gamma),
        ("refined" if entry.refined else "screened") if report.run.facts.has_model else "–",
        status_text(report, entry),
        "spot check" if reason == "check" else reason,
    ]
