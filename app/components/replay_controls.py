"""The controls that replay a run's ground truth as simulated labels."""

import streamlit as st

from certpri_core.run import Run

from .job_progress import show_latest_job
from .session import url_choice

_PER_SECOND = 25


def choose_label_source(run: Run) -> bool:
    """Offer the replay if there is ground truth, and return whether to show simulated labels."""
    if not run.facts.has_truth:
        return False
    source = url_choice("Labels", ["People", "Simulated"], "labels", label_visibility="collapsed")
    if source != "Simulated":
        return False
    st.warning("These labels are simulated from the ground truth, and kept apart from people's.")
    job = run.jobs.latest("replay")
    with st.container(horizontal=True, vertical_alignment="bottom"):
        most = run.facts.inputs
        count = st.number_input("Labels to simulate", 1, most, min(500, most), 100, width=200)
        if st.button("Replay ground truth", type="primary", disabled=bool(job and job.running)):
            run.studies.replay(count, per_second=max(_PER_SECOND, count / 60), wait=False)
            st.rerun()
        if st.button("Clear simulated labels"):
            run.studies.clear_replay()
            st.rerun()
    if job and job.state != "cancelled":
        show_latest_job(run, "replay")
    return True
