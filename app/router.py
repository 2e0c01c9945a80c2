"""The pages, and who may open them."""

from collections.abc import Callable
from functools import partial

import streamlit as st

from certpri_core.accounts import require_lead

from .parts import session, text
from .screens import (
    compare,
    dashboard,
    inspect,
    label,
    manage,
    movement,
    new_run,
    queue,
    review,
    runs,
)

PAGES = {
    "runs": ("Runs", "home", runs.show),
    "new": ("New run", "add_circle", new_run.show),
    "label": ("Label", "keyboard", label.show),
    "queue": ("Queue", "format_list_numbered", queue.show),
    "inspect": ("Inspect", "search", inspect.show),
    "movement": ("Movement", "bubble_chart", movement.show),
    "dashboard": ("Dashboard", "monitoring", dashboard.show),
    "review": ("Review", "gavel", review.show),
    "compare": ("Compare", "compare_arrows", compare.show),
    "manage": ("Manage", "settings", manage.show),
}
FOR_LABELERS = ("runs", "label")


def route() -> None:
    st.set_page_config("CertPri", "🎯", layout="wide")
    with text.errors_shown():
        pages = {
            path: st.Page(
                partial(_show, path, show),
                title=title,
                icon=f":material/{icon}:",
                url_path=path,
                default=path == "runs",
            )
            for path, (title, icon, show) in PAGES.items()
        }
        session.register_pages(pages)
        st.navigation(list(pages.values()), position="hidden").run()


def _show(path: str, show: Callable[[], None]) -> None:
    user = session.user()
    session.sidebar(list(PAGES if user.is_lead else FOR_LABELERS))
    if path not in FOR_LABELERS:
        require_lead(user)  # the workspace refuses too; this spares half a page
    show()
