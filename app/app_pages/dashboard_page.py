"""The Dashboard page shows the counts, live RAUC with its curve, and the confirmed bugs."""

import time
from collections.abc import Callable

import streamlit as st

from certpri_core.analysis.estimates.dashboard_figures import Answers
from certpri_core.analysis.estimates.live_rauc import LiveRauc, range_text
from certpri_core.labeling.order_planner import spot_check_share
from certpri_core.labeling.queue_report import Report
from certpri_core.run import Run

from ..components import dashboard_tables as tables
from ..components import session
from ..components.class_panels import show_class_scores
from ..components.estimate_panels import (
    offer_measuring,
    show_outlook,
    show_quality,
    show_rauc_details,
)
from ..components.input_details import tolerance_text
from ..components.job_progress import rerun_when_changed
from ..components.js_widgets import download_button
from ..components.page_frame import title_bar
from ..components.replay_controls import choose_label_source
from ..components.safe_text import bold, muted
from ..components.slice_list import offer_report, show_worst_slices
from ..figures.metric_plots import discovery_plot
from ..figures.style import draw
from ..web.download_routes import TOP

_REFRESH_SECONDS = 2
_RAUC_HELP = (
    "The area under the queue's curve, as a share of the area under the ideal order's, over the "
    "labels so far. 1 means that the bugs came first."
)


def show() -> None:
    started = time.monotonic()
    run = session.open_run()
    simulated = choose_label_source(run, "labels")
    report = run.report(simulated=simulated)
    found, watcher = Answers(report), st.sidebar.container()
    with title_bar():
        offer_report(run, simulated)
    if audit := run.facts.audit:
        muted(
            f"An audit of {audit['origin']}. Its labels stand in for a model's predictions, and a "
            "bug is one that a reviewer changed. The corrected set is under Manage."
        )
    curve, side = st.columns([7, 3], gap="medium")
    with curve:
        _show_counts(report)
    with side:
        _show_rauc(found.live, report)
        top = _offer_bugs(run, simulated)
        if report.progress.bugs and not (found.live.random_rauc or spot_check_share(run.policy)):
            offer_measuring(run, "beside-the-curve")
    with curve:
        if report.progress.labeled:
            bold(found.live.headline, 1.05)
            draw(discovery_plot(found.live), "discovery")
        else:
            st.info("The curve of the bugs found appears here as labels arrive.")
    _show_tabs(run, report, found, top, simulated)
    # A slow page refreshes less often, which leaves the server to the labelers.
    pause = max(_REFRESH_SECONDS, round(5 * (time.monotonic() - started)))
    with watcher:
        rerun_when_changed(lambda: run.report(simulated=simulated).stamp, report.stamp, pause)


def _show_counts(report: Report) -> None:
    done = report.progress
    with st.container(horizontal=True, gap="large", vertical_alignment="center"):
        st.metric("Labeled", f"{done.labeled:,} of {done.total:,}", width="content")
        st.metric("Confirmed bugs", f"{done.bugs:,}", width="content")
        with st.container():
            muted(
                f"Counted apart: {done.skipped:,} skipped, {done.unusable:,} unusable and "
                f"{done.disputed:,} disputed{tolerance_text(report)}"
            )


def _show_rauc(live: LiveRauc, report: Report) -> None:
    with st.container(border=True, gap="xsmall"):
        name = f"Live RAUC-{live.k}" if live.k else "Live RAUC"
        st.metric(name, range_text(live.rauc), help=_RAUC_HELP)
        lines = [f"The area under the curve, where the ideal order has 1. {live.meaning}"]
        if live.random_rauc:
            lines.append(f"Random order scores {range_text(live.random_rauc)}.")
        elif live.rauc:
            lines.append("Early on, a random order scores only about the error rate.")
        if live.by_error:
            low, high = live.by_error
            size = f"{'at most ' * (low < high)}{high:.3f}"
            lines.append(f"That counts bugs. By {report.task.error_name.lower()}, it is {size}.")
        muted("\n".join(lines))


def _offer_bugs(run: Run, simulated: bool) -> int:
    order = "γ_L" if run.facts.has_model else "support" if run.facts.audit else "confidence"
    with st.container(border=True):
        about = f"The confirmed bugs with the lowest {order} come first. The tab Bugs lists them."
        top = st.number_input(
            "Top k confirmed bugs", 1, None, TOP, 10, key="top", help=about, bind="query-params"
        )
        name = "simulated-bugs.csv" if simulated else "bugs.csv"
        download_button("Download CSV", run, "bugs", name, primary=True)
    return top


def _show_tabs(run: Run, report: Report, found: Answers, top: int, simulated: bool) -> None:
    def show_failures() -> None:
        show_worst_slices(run, report, simulated)
        tables.show_confusions(run, report)
        tables.show_class_counts(report)

    panels: dict[str, Callable[[], None]] = {
        "Bugs": lambda: tables.show_bugs(run, report, top),
        "Accuracy": lambda: show_quality(run, found.quality),
        "Precision and recall": lambda: show_class_scores(run, found),
        "Should we go on?": lambda: show_outlook(found.outlook, run.policy.goal),
        "Where it fails": show_failures,
        "Team": lambda: tables.show_team(report),
        "RAUC details": lambda: show_rauc_details(report, found.saving),
    }
    if not run.task.has_classes:
        del panels["Precision and recall"]
    session.show_open_tab(panels, "tab")
