"""The Label page holds the labeling desk."""

import streamlit as st

from ..components import session
from ..components.js_widgets import show_desk
from ..components.page_frame import title_bar


def show() -> None:
    run, user = session.open_run(), session.user()
    selections = st.session_state.get("selections", {})
    chosen = selections.get(run.id) if "selection" in st.query_params else None
    if chosen is not None and title_bar().button(f"Leave the {len(chosen):,} selected"):
        session.go("label", run)
    if chosen is None and "selection" in st.query_params:
        st.info("The selection was lost when the page reloaded, so this is the ordinary queue.")
    show_desk(run, user.name, chosen)
