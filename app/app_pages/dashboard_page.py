"""The Dashboard page shows live counts, estimates, RAUC and the confirmed bugs."""

import time

import streamlit as st

from certpri_core.analysis.estimates.dashboard_figures import Answers
from certpri_core.labeling import exports
from certpri_core.labeling.export_files import Sheet
from certpri_core.labeling.queue_report import Report
from certpri_core.metrics.metric_names import CUTOFFS

from ..components import session
from ..components.dashboard_tables import show_class_counts, show_confusions, show_team
from ..components.estimate_panels import show_outlook, show_quality, show_saving
from ..components.input_details import tolerance_text
from ..components.job_progress import rerun_when_changed
from ..components.replay_controls import choose_label_source
from ..components.safe_text import format_score
from ..components.slice_list import offer_report, show_worst_slices
from ..figures.metric_plots import rauc_plot
from ..figures.style import draw

_REFRESH_SECONDS = 2
_MAX_BUGS = 5000


def show() -> None:
    started = time.monotonic()
    run = session.open_run()
    simulated = choose_label_source(run)
    report = run.report(simulated=simulated)
    watcher = st.sidebar.container()
    _show_counts(report)
    if report.progress.labeled:
        offer_report(run, simulated)
        found = Answers(report)
        show_saving(found.saving)
        show_quality(run, found.quality)
        show_outlook(found.outlook, run.policy.goal)
        st.subheader("Where does it fail?", divider="gray")
        show_worst_slices(run, report, simulated)
        show_confusions(run, report)
        show_class_counts(report)
        _show_bugs(report, simulated)
        _show_rauc(report)
        show_team(report)
    else:
        st.info("The figures appear here as labels arrive.")
    # A slow page refreshes less often, which leaves the server to the labelers.
    pause = max(_REFRESH_SECONDS, round(5 * (time.monotonic() - started)))
    with watcher:
        rerun_when_changed(lambda: run.report(simulated=simulated).stamp, report.stamp, pause)


def _show_counts(report: Report) -> None:
    done = report.progress
    labeled, bugs = st.columns(2, border=True)
    labeled.metric("Labeled", f"{done.labeled:,} of {done.total:,}")
    bugs.metric("Confirmed bugs", f"{done.bugs:,}")
    held, awaiting = report.in_hand()
    st.caption(
        f"Counted apart: {done.skipped:,} skipped, {done.unusable:,} unusable and "
        f"{done.disputed:,} disputed. Reserved for labelers: {held:,}. "
        f"Awaiting a second label: {awaiting:,}{tolerance_text(report)}."
    )


def _show_rauc(report: Report) -> None:
    st.subheader("RAUC among the labeled inputs")
    st.caption(
        "This asks only how the labeled inputs were ordered among themselves. A queue that serves "
        "bugs evenly scores as a shuffle does, however many it finds."
    )
    chart, side = st.columns([3, 1])
    draw(rauc_plot(report.rauc_over_time()), "over-time", chart)
    done = report.progress
    side.metric(
        "RAUC so far", format_score(done.rauc), help="Undefined until there is a bug.", border=True
    )
    side.metric("RAUC if shuffled", format_score(done.random_rauc), border=True)
    reachable = [k for k in CUTOFFS if k <= done.total]
    columns = st.columns(len(reachable), border=True) if reachable else []
    for k, column in zip(reachable, columns, strict=True):
        if k not in done.rauc_at:
            value, remark = "–", f"Needs {k} labels"
        elif (span := done.rauc_at[k]) is None:
            value, remark = "undefined", "No bug yet"
        elif span[0] == span[1]:
            value, remark = format_score(span[0]), "Exact"
        else:
            value, remark = f"{span[0]:.3f}–{span[1]:.3f}", "More bugs may be hidden"
        column.metric(f"RAUC-{k}", value)
        column.caption(remark)


def _show_bugs(report: Report, simulated: bool) -> None:
    order = "γ_L rank" if report.run.facts.has_model else "confidence"
    st.subheader(f"Confirmed bugs, by {order}")
    with st.container(horizontal=True, vertical_alignment="bottom"):
        top = st.number_input(
            "Top k", 1, _MAX_BUGS, 100, 10, key="top", bind="query-params", width=200
        )
        bugs = exports.bugs(report, top)
        shown = Sheet(bugs.columns, list(bugs.rows))  # one list for the screen and the file
        name = "simulated-bugs.csv" if simulated else "bugs.csv"
        st.download_button(
            "Download CSV", shown.content(), name, "text/csv", on_click="ignore", type="primary"
        )
    table = {column: [row[column] for row in shown.rows] for column in shown.columns}
    st.dataframe(table, hide_index=True, placeholder="")
