"""A lead's questions, answered live, and the confirmed bugs."""

import time

import streamlit as st

from certpri_core.analysis.estimates.answers import Answers
from certpri_core.labeling import exports
from certpri_core.labeling.export_files import Sheet
from certpri_core.labeling.report import Report
from certpri_core.metrics.metric_names import CUTOFFS

from ..figures import curves
from ..figures.style import draw
from ..parts import answers, entries, jobs, replay, session, slices, team, text

_REFRESH_SECONDS = 2
_MOST_BUGS = 5000


def show() -> None:
    started = time.monotonic()
    st.title("Dashboard")
    run = session.open_run()
    simulated = replay.choose_labels(run)
    report = run.report(simulated=simulated)
    watcher = st.sidebar.container()
    _show_counts(report)
    if report.progress.labeled:
        slices.report_download(run, simulated)
        found = Answers(report)
        answers.show_saving(found.saving)
        answers.show_quality(run, found.quality)
        answers.show_outlook(found.outlook, run.policy.goal)
        st.subheader("Where does it fail?", divider="gray")
        slices.show_worst(run, report, simulated)
        team.show_confusions(run, report)
        team.show_class_counts(report)
        _show_bugs(report, simulated)
        _show_rauc(report)
        team.show_team(report)
    else:
        st.info("The figures appear here as labels arrive.")
    # A slow page refreshes less often, which leaves the server to the labelers.
    pause = max(_REFRESH_SECONDS, round(5 * (time.monotonic() - started)))
    with watcher:
        jobs.rerun_when_changed(lambda: run.report(simulated=simulated).stamp, report.stamp, pause)


def _show_counts(report: Report) -> None:
    done = report.progress
    labeled, bugs = st.columns(2, border=True)
    labeled.metric("Labeled", f"{done.labeled:,} of {done.total:,}")
    bugs.metric("Confirmed bugs", f"{done.bugs:,}")
    held, awaiting = report.in_hand()
    st.caption(
        f"Counted apart: {done.skipped:,} skipped, {done.unusable:,} unusable and "
        f"{done.disputed:,} disputed. Labelers hold {held:,}; {awaiting:,} await a second label"
        f"{entries.tolerance_text(report)}."
    )


def _show_rauc(report: Report) -> None:
    st.subheader("RAUC among the labeled inputs")
    st.caption(
        "This asks only how the labeled inputs were ordered among themselves. A queue that serves "
        "bugs evenly scores as a shuffle does, however many it finds."
    )
    chart, side = st.columns([3, 1])
    with chart:
        draw(curves.rauc_over_time(report.rauc_over_time()), "over-time")
    done = report.progress
    side.metric(
        "RAUC so far", text.score(done.rauc), help="Undefined until there is a bug.", border=True
    )
    side.metric("RAUC if shuffled", text.score(done.random_rauc), border=True)
    known = report.progress.rauc_at
    reachable = [k for k in CUTOFFS if k <= report.progress.total]
    columns = st.columns(len(reachable), border=True) if reachable else []
    for k, column in zip(reachable, columns, strict=True):
        span = known.get(k)
        if span is None:
            value, remark = (
                ("undefined", "No bug yet") if k in known else ("–", f"Needs {k} labels")
            )
        elif span[0] == span[1]:
            value, remark = text.score(span[0]), "Exact"
        else:
            value, remark = f"{span[0]:.3f}–{span[1]:.3f}", "More bugs may be hidden"
        column.metric(f"RAUC-{k}", value)
        column.caption(remark)


def _show_bugs(report: Report, simulated: bool) -> None:
    order = "γ_L rank" if report.run.facts.has_model else "confidence"
    st.subheader(f"Confirmed bugs, by {order}")
    with st.container(horizontal=True, vertical_alignment="bottom"):
        top = st.number_input(
            "Top k", 1, _MOST_BUGS, 100, 10, key="top", bind="query-params", width=200
        )
        bugs = exports.bugs(report, top)
        shown = Sheet(bugs.columns, list(bugs.rows))  # one list for the screen and the file
        name = "simulated-bugs.csv" if simulated else "bugs.csv"
        st.download_button(
            "Download CSV", shown.content(), name, "text/csv", on_click="ignore", type="primary"
        )
    table = {column: [row[column] for row in shown.rows] for column in shown.columns}
    st.dataframe(table, hide_index=True, placeholder="")
