"""The browser session: its user, its chosen run, and moves between pages."""

from collections.abc import Callable, Mapping
from typing import Any, NoReturn
from urllib.parse import urlencode

import streamlit as st

from certpri_core.accounts import User
from certpri_core.errors import AccessError
from certpri_core.run import Run
from certpri_core.workspace import Workspace

from ..web import server_state
from .job_progress import show_scoring_status
from .js_widgets import navigate
from .safe_text import errors_shown


def user() -> User:
    found = server_state.current().identify(st.context.cookies)
    if found is None:
        raise AccessError("You are signed out. Reload the page, or open your sign-in link.")
    return found


def workspace() -> Workspace:
    return server_state.current().workspace.as_user(user())


def register_pages(pages: dict[str, Any]) -> None:
    st.session_state["pages"] = pages


def page(path: str) -> Any:
    return st.session_state["pages"][path]


def go(path: str, run: Run | None = None, **parameters: Any) -> NoReturn:
    query = urlencode(({"run": run.id} if run else {}) | parameters)
    navigate(f"/{page(path).url_path}?{query}".removesuffix("?"))
    st.stop()


def choose_run(ids: list[str]) -> str | None:
    """Open the run that the URL names. Without one, stay with the last, or take the newest."""
    wanted = st.query_params.get("run")
    if wanted is None:  # a link to a run that is gone must not quietly open another one
        wanted = st.session_state.get("run")
        wanted = wanted if wanted in ids else next(iter(ids), None)
    st.session_state["run"] = wanted if wanted in ids else None
    return st.session_state["run"]


def chosen_run() -> Run:
    run = next((run for run in selectable_runs() if run.id == st.session_state["run"]), None)
    if run is None:
        st.info("Choose a run, or create one. The one in a link may be archived or deleted.")
        st.page_link(page("runs"), label="Go to the runs", icon=":material/home:")
        st.stop()
    if "run" not in st.query_params:  # each write adds to the browser's history
        st.query_params["run"] = run.id
    return run


def open_run() -> Run:
    """Return the chosen run. If its queue is not open yet, show its progress and end the page."""
    run = chosen_run()
    state = run.state
    if not run.is_open:
        st.info("The queue opens as soon as every input has been screened.")
        show_scoring_status(run, state, controls=user().is_lead)
        st.stop()
    if state == "damaged":  # the page goes on for as long as it needs none of those files
        show_scoring_status(run, state, controls=user().is_lead)
    return run


def selectable_runs() -> list[Run]:
    return [run for run in workspace().runs() if not run.is_draft]


def url_choice(label: str, options: list[str], key: str, **looks: Any) -> str:
    """Offer a choice that is kept in the page's URL.

    No two pages may keep the same `key` there, or Streamlit drops it on the way between them.
    """
    chosen = st.segmented_control(
        label, options, default=options[0], required=True, key=key, bind="query-params", **looks
    )
    return chosen or options[0]


def show_open_tab(panels: Mapping[str, Callable[[], None]], key: str) -> None:
    """Show tabs, and compute only the open one. The page's URL keeps the choice."""
    tabs = st.tabs(list(panels), key=key, bind="query-params")
    for tab, show in zip(tabs, panels.values(), strict=True):
        if tab.open:
            with tab, errors_shown():
                show()
