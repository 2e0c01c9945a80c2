"""The Label page holds the labeling desk."""

import streamlit as st

from ..components import session
from ..components.js_widgets import show_desk
from ..components.safe_text import bold


def show() -> None:
    run, user = session.open_run(), session.user()
    selections = st.session_state.get("selections", {})
    chosen = selections.get(run.id) if "selection" in st.query_params else None
    title, side = st.columns([4, 1], vertical_alignment="center")
    with title:
        bold(run.name if chosen is None else f"{run.name}: {len(chosen):,} selected", 1.3)
    if chosen is not None and side.button("Back to the queue"):
        session.go("label", run)
    if chosen is None and "selection" in st.query_params:
        st.info("The selection was lost when the page reloaded, so this is the ordinary queue.")
    show_desk(run, user.name, chosen)
