"""The controls that replay a run's ground truth as simulated labels."""

import streamlit as st

from certpri_core.run import Run

from .job_progress import show_latest_job
from .page_frame import title_bar
from .session import url_choice

_PER_SECOND = 25


def choose_label_source(run: Run, key: str) -> bool:
    """Offer the replay if there is ground truth, and return whether to show simulated labels."""
    if not run.facts.has_truth:
        return False
    with title_bar():
        sources = ["People", "Simulated"]
        source = url_choice("Labels", sources, key, label_visibility="collapsed")
    if source != "Simulated":
        return False
    job = run.jobs.latest("replay")
    with st.container(horizontal=True, vertical_alignment="center"):
        st.warning("These labels are simulated from the ground truth.")
        most = run.facts.inputs
        count = st.number_input(
            "Labels to simulate", 1, most, min(500, most), width=100, label_visibility="collapsed"
        )
        if st.button("Replay that many", type="primary", disabled=bool(job and job.running)):
            run.studies.replay(count, per_second=max(_PER_SECOND, count / 60), wait=False)
            st.rerun()
        if st.button("Clear simulated labels"):
            run.studies.clear_replay()
            st.rerun()
    if job and job.state != "cancelled":
        show_latest_job(run, "replay")
    return True
