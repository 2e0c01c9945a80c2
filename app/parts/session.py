"""Who is here, which run they are on, and how to move between pages."""

from typing import Any, NoReturn

import streamlit as st

from certpri_core.accounts import User
from certpri_core.errors import AccessError
from certpri_core.run import Run
from certpri_core.workspace import Workspace

from ..web import site
from . import jobs, text


def user() -> User:
    found = site.current().identify(st.context.cookies)
    if found is None:
        raise AccessError("You are signed out. Reload the page, or open your sign-in link.")
    return found


def workspace() -> Workspace:
    return site.current().workspace.as_user(user())


def register_pages(pages: dict[str, Any]) -> None:
    st.session_state["pages"] = pages


def page(path: str) -> Any:
    return st.session_state["pages"][path]


def go(path: str, run: Run | None = None, **parameters: Any) -> NoReturn:
    if run is not None:
        parameters["run"] = st.session_state["run"] = run.id
    st.switch_page(page(path), query_params={k: str(v) for k, v in parameters.items()})


def sidebar() -> None:
    """Offers the runs, and keeps the chosen one in the address so that it survives a refresh."""
    names = {run.id: run.name for run in _selectable()}
    wanted = st.query_params.get("run") or st.session_state.get("run")
    with st.sidebar:
        if names:
            ids = list(names)
            # A link to a run that is gone must not quietly open another one.
            position = (
                ids.index(wanted) if wanted in ids else None if "run" in st.query_params else 0
            )
            chosen = st.selectbox("Run", ids, position, names.__getitem__, key=f"run-{wanted}")
            if chosen is not None and wanted is not None and chosen != wanted and wanted in ids:
                st.query_params.clear()
            if chosen is not None:
                st.session_state["run"] = st.query_params["run"] = chosen
                if chosen != wanted:
                    st.session_state.pop(f"run-{wanted}", None)
                    st.rerun()
        who = user()
        text.quiet(f"{who.name} · {who.role}")
        st.html('<a href="/sign-out" style="font-size:.9rem;color:inherit">Sign out</a>')


def chosen_run() -> Run:
    run = next((run for run in _selectable() if run.id == st.query_params.get("run")), None)
    if run is None:
        st.info("Choose a run, or create one. The one in a link may be archived or deleted.")
        st.page_link(page("runs"), label="Go to the runs", icon=":material/home:")
        st.stop()
    return run


def open_run() -> Run:
    """The chosen run. Until its queue opens, the page shows its progress and nothing else."""
    run = chosen_run()
    if not run.is_open:
        st.info("The queue opens as soon as the first pass over the inputs ends.")
        jobs.scoring_status(run, controls=user().is_lead)
        st.stop()
    return run


def _selectable() -> list[Run]:
    return [run for run in workspace().runs() if not run.is_draft]
