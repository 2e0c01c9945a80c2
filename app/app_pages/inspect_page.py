"""The Inspect page shows one input: its score, labels, explanation, Weibull fit and path."""

import numpy as np
import streamlit as st

from certpri_core.gamma.score_records import FitStatus, ScoreStatus
from certpri_core.labeling.queue_report import Report
from certpri_core.run import Run
from certpri_core.store.score_table import from_log

from ..components import session
from ..components.explanation_panel import show_explanation
from ..components.input_details import show_events, show_input
from ..components.opinion_panels import show_opinions
from ..components.path_panel import request_path, show_path
from ..components.safe_text import format_number, muted
from ..figures.style import draw
from ..figures.weibull_plot import weibull_plot

_FIT_STATUS = {
    FitStatus.OK: "fitted",
    FitStatus.EQUAL_MAXIMA: "the batch maxima are equal, so L is the largest norm seen",
    FitStatus.UPPER_EDGE: "the endpoint lies at the far edge of the search, so L is uncertain",
    FitStatus.LOWER_EDGE: "the endpoint lies right at the largest maximum",
    FitStatus.NO_GRADIENT: "there is no usable gradient, so nothing was fitted",
}


def show() -> None:
    run = session.open_run()
    report = run.report()
    index = _chosen_index(run, report)
    [entry] = report.entries([index])
    request_path(run, index)
    refined, record = run.studies.fit(index), report.table[index]["record"]
    with show_input(report, entry):
        likeliest = report.task.likeliest(record)
        names = (f"{report.task.class_name(at)} ({p:.0%})" for at, p in likeliest if p >= 0.005)
        muted(" · ".join(names))
        if run.facts.has_model:
            st.text(_explain_gamma(run, refined[0] if refined else record))
        st.text(report.why_served(entry))
        show_events(report, index)
    show_opinions(run, index)
    if not run.facts.has_model:
        st.info(
            "This run has logged predictions and no model. Explanations, similar inputs, γ_L, "
            "its Weibull fit and the path all come from running the model, so there are none. "
            "For these, create a run with the model itself."
        )
        return
    show_explanation(run, report, entry)
    if record["status"] == ScoreStatus.NO_MODEL:
        return
    st.subheader("Weibull fit")
    if refined is None:
        st.caption("This input has only been screened. Its samples are being drawn now.")
    else:
        fit = refined[1]
        draw(weibull_plot(fit), "weibull")
        shape = f" Shape {format_number(float(fit['shape']))}." if fit["shape"] > 0 else ""
        muted(f"Fit status: {_FIT_STATUS[FitStatus(fit['status'])]}.{shape}")
    show_path(run, index)


def _chosen_index(run: Run, report: Report) -> int:
    ranks, asked = report.table["gamma_rank"], st.query_params.get("input", "")
    known = asked.isdecimal() and len(asked) < 12 and int(asked) < len(ranks)
    index = int(asked) if known else int(ranks.argmin())
    rank = int(ranks[index])
    wanted = st.number_input("γ_L rank", 1, len(ranks), rank, key=f"rank-{index}-{rank}", width=200)
    if wanted != rank:
        session.go("inspect", run, input=int((ranks == wanted).argmax()))
    return index


def _explain_gamma(run: Run, record: np.void) -> str:
    if record["status"] == ScoreStatus.NO_MODEL:
        return "Categories and texts allow no small move, so there is no γ_L, fit or path."
    if record["status"] == ScoreStatus.NON_FINITE:
        return "The model gives NaN or infinity here, so γ_L is taken as 0 and it comes first."
    if record["status"] == ScoreStatus.ZERO_GRADIENT:
        return "The gradient is zero here, so γ_L is infinite and the input comes last."
    scoring = run.settings.scoring
    fields = (f"log_gap_{scoring.center}", "log_lipschitz", "log_gamma")
    gap, lipschitz, gamma = (format_number(float(from_log(record[name]))) for name in fields)
    basis = "the sampled ball" if record["refined"] else "one gradient"
    return (
        f"The output lies h = {gap} from its centre and changes by at most about L = {lipschitz} "
        f"for each unit that the input moves, so reaching the centre takes a move of at least "
        f"γ_L = h / L = {gamma} in the {scoring.norm}-norm. Smaller is more suspect. "
        f"This is an estimate from {basis}, not a proof."
    )
