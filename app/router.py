"""The pages, and who may open them."""

from functools import partial
from importlib import import_module

import streamlit as st

from certpri_core.accounts import require_lead

from .parts import session, text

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
_SCREENS = {"new": "new_run"}  # where a page's file is not named as its path
FOR_LABELERS = ("runs", "label")


def route() -> None:
    st.set_page_config("CertPri", "🎯", layout="wide")
    with text.errors_shown():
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
    session.sidebar(list(PAGES if user.is_lead else FOR_LABELERS))
    if path not in FOR_LABELERS:
        require_lead(user)  # the workspace refuses too; this spares half a page
    import_module(f".screens.{_SCREENS.get(path, path)}", __package__).show()
