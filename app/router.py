"""Lists the pages, and shows the one that the URL names if the user may open it."""

from functools import partial
from importlib import import_module

import streamlit as st

from certpri_core.accounts import require_lead

from .components import page_frame, session
from .components.safe_text import errors_shown

# Each URL path has a title and an icon. The title names the file, as in app_pages/new_run_page.py.
PAGES = {
    "runs": ("Runs", "home"),
    "new": ("New run", "add_circle"),
    "label": ("Label", "keyboard"),
    "review": ("Review", "gavel"),
    "dashboard": ("Dashboard", "monitoring"),
    "slices": ("Slices", "pie_chart"),
    "versions": ("Versions", "difference"),
    "compare": ("Compare", "compare_arrows"),
    "queue": ("Queue", "format_list_numbered"),
    "inspect": ("Inspect", "search"),
    "movement": ("Movement", "bubble_chart"),
    "manage": ("Manage", "settings"),
}
OF_THE_WORKSPACE = ("runs", "new")
JOBS = {
    "Give labels": ("label", "review"),
    "See the results": ("dashboard", "slices", "versions", "compare"),
    "Study the ranking": ("queue", "inspect", "movement"),
    "Set it up": ("manage",),
}
FOR_LABELERS = ("runs", "label")
_SIDEBAR_WIDTH = 208  # which leaves a tablet room for the desk


def route() -> None:
    st.set_page_config(page_icon="🎯", layout="wide", initial_sidebar_state=_SIDEBAR_WIDTH)
    pages = {
        path: st.Page(
            partial(_show, path),
            title=title,
            icon=f":material/{icon}:",
            url_path=path,
            default=path == "runs",
        )
        for path, (title, icon) in PAGES.items()
    }
    session.register_pages(pages)
    with errors_shown():
        st.navigation(list(pages.values()), position="hidden").run()


def _show(path: str) -> None:
    user, title = session.user(), PAGES[path][0]
    allowed = PAGES if user.is_lead else FOR_LABELERS
    run_name = page_frame.show_sidebar(OF_THE_WORKSPACE, JOBS, allowed)
    page_frame.show_title(title, None if path in OF_THE_WORKSPACE else run_name)
    if path not in FOR_LABELERS:
        require_lead(user)  # The workspace would refuse too, but only after half the page.
    import_module(f".app_pages.{title.lower().replace(' ', '_')}_page", __package__).show()
