"""What every page has: the sidebar, and a title that names the open run."""

import html
from collections.abc import Container, Iterable, Mapping
from typing import Any

import streamlit as st

from . import session
from .safe_text import bold, muted

# Streamlit's own margins would leave a laptop's first screen a third empty.
_STYLE = """<style>
[data-testid=stMainBlockContainer] { padding: 1.25rem 2rem 4rem }
[data-testid=stHeader], [data-testid=stHeader] div { background: none; pointer-events: none }
[data-testid=stHeader] button { pointer-events: auto }
[data-testid=stSidebarHeader] { position: absolute; right: .5rem; z-index: 1; margin: 0 }
[data-testid=stSidebarUserContent] { padding: .9rem 0 1rem }
.st-key-title-bar { padding-right: 1.75rem }
body:has([data-testid=stExpandSidebarButton]) .st-key-title-bar { padding-left: 2rem }
.page-title { margin: 0; font-size: 1.6rem; font-weight: 700; line-height: 2.5rem;
  overflow-wrap: anywhere }
.page-title bdi { margin-left: .4rem; font-size: 1.15rem; font-weight: 400; opacity: .75 }
.job { margin-top: .35rem; font-size: .8rem; opacity: .75 }
@media (max-width: 1100px) { [data-testid=stMainBlockContainer] { padding-inline: 1rem } }
</style>"""
_SCRIPT = '<script>import("/desk/card/page_frame.js")</script>'
_SIGN_OUT = '<a href="/sign-out" style="font-size:.9rem;color:inherit">Sign out</a>'


def show_title(title: str, run_name: str | None) -> None:
    st.html(_STYLE)
    st.set_page_config(" · ".join(filter(None, (title, run_name, "CertPri"))))
    bar = st.container(horizontal=True, vertical_alignment="center", key="title-bar")
    named = f" <bdi>{html.escape(run_name)}</bdi>" if run_name else ""
    bar.html(f'<h1 class="page-title">{title}{named}</h1>', width="content")
    bar.space("stretch")
    st.session_state["title-bar"] = bar


def title_bar() -> Any:
    """Return the container for the controls that stand at the right of the title."""
    return st.session_state["title-bar"]


def show_sidebar(
    first: Iterable[str], jobs: Mapping[str, Iterable[str]], allowed: Container[str]
) -> str | None:
    """Show the links, each carrying the open run, and return that run's name."""
    names = {run.id: run.name for run in session.selectable_runs()}
    current = session.choose_run(list(names))

    def show_links(paths: Iterable[str], job: str | None = None) -> None:
        paths = [path for path in paths if path in allowed]
        if job and paths:
            st.html(f'<div class="job">{job}</div>')
        for path in paths:
            query = {"run": current} if current else None
            st.page_link(session.page(path), width="stretch", query_params=query)

    with st.sidebar, st.container(gap="xsmall"):
        bold("CertPri", 1.4)
        show_links(first)
        if names:
            _offer_runs(names, current)
            for job, paths in jobs.items():
                show_links(paths, job)
        who = session.user()
        muted(f"\n{who.name} · {who.role}")
        st.html(_SIGN_OUT + _SCRIPT, unsafe_allow_javascript=True)
    return names.get(current or "")


def _offer_runs(names: dict[str, str], current: str | None) -> None:
    ids, key = list(names), f"run-{current}-{names.get(current or '')}"
    position = ids.index(current) if current else None
    chosen = st.selectbox("Open run", ids, position, names.__getitem__, key=key)
    if chosen is not None and chosen != current:
        del st.session_state[key]
        draft = {k: st.query_params[k] for k in ("draft", "version_of") if k in st.query_params}
        st.query_params.from_dict({"run": chosen, **draft})
        st.rerun()
