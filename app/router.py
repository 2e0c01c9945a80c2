"""Lists the pages, and shows the one that the URL names if the user may open it."""

from functools import partial
from importlib import import_module

import streamlit as st

from certpri_core.accounts import require_lead

from .components import session
from .components.safe_text import errors_shown

# Each URL path has a title and an icon. The title names the file, as in app_pages/new_run_page.py.
PAGES = {
    "runs": ("Runs", "home"),
    "new": ("New run", "add_circle"),
    "label": ("Label", "keyboard"),
    "queue": ("Queue", "format_list_numbered"),
    "inspect": ("Inspect", "search"),
    "movement": ("Movement", "bubble_chart"),
    "dashboard": ("Dashboard", "monitoring"),
    "slices": ("Slices", "pie_chart"),
    "review": ("Review", "gavel"),
    "compare": ("Compare", "compare_arrows"),
    "manage": ("Manage", "settings"),
}
FOR_LABELERS = ("runs", "label")


def route() -> None:
    st.set_page_config("CertPri", "🎯", layout="wide")
    with errors_shown():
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
        st.navigation(list(pages.values()), position="hidden").run()


def _show(path: str) -> None:
    user = session.user()
    session.show_sidebar(list(PAGES if user.is_lead else FOR_LABELERS))
    if path not in FOR_LABELERS:
        require_lead(user)  # The workspace would refuse too, but only after half the page.
    name = PAGES[path][0].lower().replace(" ", "_")
    import_module(f".app_pages.{name}_page", __package__).show()
