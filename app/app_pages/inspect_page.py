"""The Inspect page shows one input with its γ_L and Weibull fit, and more about it in tabs."""

from collections.abc import Callable

import streamlit as st

from certpri_core.labeling.queue_report import Entry, Report
from certpri_core.run import Run

from ..components import session
from ..components.explanation_panel import show_explanation
from ..components.gamma_panel import show_fit, show_fit_details, show_gamma
from ..components.input_details import (
    prediction_text,
    show_events,
    show_large,
    status_text,
    tolerance_text,
)
from ..components.js_widgets import link_buttons
from ..components.opinion_panels import show_opinions
from ..components.page_frame import title_bar
from ..components.path_panel import can_move, show_path
from ..components.safe_text import bold, muted

_LIKELIEST = 4


def show() -> None:
    run = session.open_run()
    report = run.report()
    [entry] = report.entries([_chosen_index(report)])
    index, has_fit = entry.index, can_move(report, entry.index)
    with title_bar():
        _show_steps(run, report, entry)
    refined = run.studies.fit(index)
    about, score = st.columns([3, 8], gap="medium")
    with about:
        _show_input(report, entry)
    with score:
        if run.facts.has_model:
            show_gamma(run, report, entry, refined)
        else:
            st.info(
                "This run has logged predictions and no model. Explanations, similar inputs, γ_L, "
                "its Weibull fit and the path all come from running the model, so there are none. "
                "For these, create a run with the model itself."
            )
        if has_fit:
            show_fit(run, index, refined)

    def show_labels() -> None:
        st.text(report.why_served(entry))
        show_events(report, index)
        show_opinions(run, index)

    panels: dict[str, Callable[[], None]] = {"Labels and opinions": show_labels}
    if run.facts.has_model:
        panels["Why the model answered"] = lambda: show_explanation(run, report, entry)
    if has_fit:
        panels["Path"] = lambda: show_path(run, index)
        panels["Details of the fit"] = lambda: show_fit_details(refined)
    session.show_open_tab(panels, "view")
    if run.facts.has_model:
        run.jobs.warm()  # for the tabs, and for the next input


def _chosen_index(report: Report) -> int:
    asked = st.query_params.get("input", "")
    known = asked.isdecimal() and len(asked) < 12 and int(asked) < len(report.table)
    return int(asked) if known else int(report.table["rank"].argmin())


def _show_steps(run: Run, report: Report, entry: Entry) -> None:
    """Each step replaces this page in the browser's history, so that Back leads to the Queue."""
    ranks = report.table["rank"]
    tab = {"view": st.query_params["view"]} if "view" in st.query_params else {}

    def url(rank: int) -> str | None:
        if not 1 <= rank <= len(ranks):
            return None
        return session.url("inspect", run, input=int((ranks == rank).argmax()), **tab)

    st.text("Rank")
    key = f"rank-{entry.index}-{entry.rank}"
    wanted = st.number_input(
        "Rank", 1, len(ranks), entry.rank, key=key, width=100, label_visibility="collapsed"
    )
    if wanted != entry.rank:
        session.replace_url(url(wanted) or "")
    link_buttons({"‹ Previous": url(entry.rank - 1), "Next ›": url(entry.rank + 1)}, "steps")


def _show_input(report: Report, entry: Entry) -> None:
    show_large(report, entry.index)
    bold(f"The model says {prediction_text(report, entry)}")
    likeliest = report.task.likeliest(report.table[entry.index]["record"])[:_LIKELIEST]
    names = (f"{report.task.class_name(at)} ({p:.0%})" for at, p in likeliest if p >= 0.005)
    state = f"{status_text(report, entry)}{tolerance_text(report)}"
    muted("\n".join(filter(None, (" · ".join(names), f"Id {entry.id}", state))))
