"""The Inspect page shows one input with its γ_L and Weibull fit, and more about it in tabs."""

from collections.abc import Callable

import streamlit as st

from certpri_core.errors import InputError
from certpri_core.labeling.queue_report import Entry, Report
from certpri_core.utils.phrases import quoted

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
from ..components.js_widgets import rank_steps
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
        rank_steps(entry.rank, len(report.table))
    refined = run.studies.fit(index)
    about, score = st.columns([3, 8], gap="medium")
    with about:
        _show_input(report, entry)
    with score:
        if run.facts.has_model:
            show_gamma(run, report, entry, refined)
        elif run.facts.audit:
            st.info("In an audit the model only orders the queue, so there is no γ_L to study.")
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
    query, ranks = st.query_params, report.table["rank"]
    if "rank" in query:  # refining changes ranks, so the URL goes on naming the input
        index = int((ranks == _whole(query["rank"], "rank", range(1, len(ranks) + 1))).argmax())
        query["input"] = str(index)
        del query["rank"]
    if "input" not in query:
        return int(ranks.argmin())
    return _whole(query["input"], "input number", range(len(ranks)))


def _whole(text: str, name: str, allowed: range) -> int:
    if not (text.isdecimal() and len(text) < 12 and int(text) in allowed):
        raise InputError(f"This run has no {name} {quoted(text)}. Choose an input on Queue.")
    return int(text)


def _show_input(report: Report, entry: Entry) -> None:
    show_large(report, entry.index)
    bold(f"{report.run.facts.wording.says} {prediction_text(report, entry)}")
    likeliest = report.task.likeliest(report.table[entry.index]["record"])[:_LIKELIEST]
    likeliest = [] if report.run.facts.audit else likeliest
    names = (f"{report.task.class_name(at)} ({p:.0%})" for at, p in likeliest if p >= 0.005)
    state = f"{status_text(report, entry)}{tolerance_text(report)}"
    muted("\n".join(filter(None, (" · ".join(names), f"Id {entry.id}", state))))
