"""What is still hidden, and what more labels would bring."""

import streamlit as st

from certpri_core.labeling.planner import random_share
from certpri_core.labeling.report import Report
from certpri_core.run import Run

NEXT = 100


def show_outlook(run: Run, report: Report) -> None:
    accuracy, hidden, expected = st.columns(3, border=True)
    estimate = report.estimate()
    if estimate is None:
        asked = random_share(run.policy) > 0
        why = "Waiting for a random pick." if asked else "Needs random picks: see Manage."
        for column, name in ((accuracy, "Estimated accuracy"), (hidden, "Bugs still hidden")):
            column.metric(name, "–")
            column.caption(why)
    else:
        low, value, high = estimate.accuracy
        accuracy.metric("Estimated accuracy", f"{value:.1%}")
        accuracy.caption(f"95%: {low:.1%} to {high:.1%}, from {estimate.picks:,} random picks")
        low, value, high = estimate.hidden
        hidden.metric("Bugs still hidden", f"{value:,.0f}")
        hidden.caption(f"95%: {low:,.0f} to {high:,.0f}")
    forecast = report.expected_bugs(NEXT)
    expected.metric(
        f"Bugs expected in the next {NEXT}", "–" if forecast is None else f"{forecast:.0f}"
    )
    expected.caption("Stop when this is no longer worth the labels.")
