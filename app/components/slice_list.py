"""Shows slices on the Dashboard and Slices pages, and offers the report for download."""

import html

import streamlit as st

from certpri_core.analysis.report.html_report import report_page
from certpri_core.analysis.slices.found_slices import NOTHING_YET, Slice
from certpri_core.analysis.slices.run_slices import Slicing
from certpri_core.labeling.queue_report import Report
from certpri_core.run import Run

from . import session
from .job_progress import ensure_job
from .safe_text import errors_shown

_ON_THE_DASHBOARD = 3
_COLORS = {"confirmed": "#ff4b4b", "being checked": "#3b8fe0", "suspicion": "#ffb020"}


def find_slices(run: Run, slicing: Slicing, *, roughly: bool = False) -> list[Slice]:
    """Return the slices. If there are none, say why on the page."""
    if slicing.has_evidence and not slicing.measured:
        st.caption("The inputs' attributes are measured once. You can leave the page meanwhile.")
        ensure_job(run, "traits")
        return []
    with errors_shown():
        if not (found := slicing.find(roughly=roughly)):
            st.info(NOTHING_YET)
        return found
    return []


def show_slice_heading(place: int, found: Slice) -> None:
    color = _COLORS.get(found.state, "#808495")
    st.html(
        f'<div class="slice" style="overflow-wrap:anywhere"><b style="font-size:1.1rem">{place}. '
        f'<bdi>{html.escape(found.name)}</bdi></b> <span style="background:{color}33;'
        f'border-radius:1rem;padding:.1rem .6rem;white-space:nowrap">{found.state_text}</span>'
        f"<br>{html.escape(found.summary)}</div>"
    )


def show_worst_slices(run: Run, report: Report, simulated: bool) -> None:
    found = find_slices(run, Slicing(report, run.jobs.ensure_attributes), roughly=True)
    for place, each in enumerate(found[:_ON_THE_DASHBOARD], 1):
        show_slice_heading(place, each)
    if found:
        st.page_link(
            session.page("slices"),
            label="See examples, confirm and export slices",
            icon=":material/arrow_forward:",
            query_params={"run": run.id} | ({"source": "Simulated"} if simulated else {}),
        )


def offer_report(run: Run, simulated: bool) -> None:
    st.download_button(
        "Download the report",
        lambda: report_page(run.slicing(simulated=simulated), measure=False),
        "simulated-report.html" if simulated else "report.html",
        "text/html",
        on_click="ignore",
        icon=":material/download:",
        help="One HTML file, which opens offline and prints.",
    )
