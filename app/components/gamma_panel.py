"""Explains one input's γ_L and its Weibull fit to someone who has not read the paper."""

import html

import numpy as np
import streamlit as st

from certpri_core.gamma.score_records import FitStatus, ScoreStatus
from certpri_core.labeling.queue_report import Entry, Report
from certpri_core.run import Run
from certpri_core.store.score_table import from_log

from ..figures.style import draw
from ..figures.weibull_plot import cdf_plot, weibull_plot
from .job_progress import ensure_job
from .safe_text import bold, format_number, muted

Refined = tuple[np.void, np.void] | None  # an input's scores and its fit
_WITHOUT_GAMMA = {
    ScoreStatus.NO_MODEL: "Categories and texts allow no small move, so there is no γ_L or fit.",
    ScoreStatus.NON_FINITE: "The model gives NaN or infinity, so γ_L is 0 and comes first.",
    ScoreStatus.ZERO_GRADIENT: "The model is flat here, so γ_L is infinite and comes last.",
}
_FIT_REMARKS = {
    FitStatus.OK: "",
    FitStatus.EQUAL_MAXIMA: "Here every batch has the same steepest slope, so that is L.",
    FitStatus.UPPER_EDGE: "Here the batches do not show where the curve ends, so L is uncertain.",
    FitStatus.LOWER_EDGE: "Here the curve ends right at the steepest slope seen.",
    FitStatus.NO_GRADIENT: "Here there is no usable slope, so nothing was fitted.",
}


def show_gamma(run: Run, report: Report, entry: Entry, refined: Refined) -> None:
    record = refined[0] if refined else report.table[entry.index]["record"]
    place = f"γ_L rank {entry.gamma_rank:,} of {len(report.table):,}"
    if record["status"] != ScoreStatus.OK:
        bold(place)
        muted(_WITHOUT_GAMMA[ScoreStatus(record["status"])])
        return
    scoring = run.settings.scoring
    fields = (f"log_gap_{scoring.center}", "log_lipschitz", "log_gamma")
    gap, slope, gamma = (float(from_log(record[name])) for name in fields)
    centre = run.task.centre(record, scoring.center)
    h, lipschitz = format_number(gap), format_number(slope)
    ball, basis = "that ball", "It comes from one slope until the fit is ready."
    if refined:
        radius = float(refined[1]["radius"])
        ball = f"that ball, of radius {format_number(radius)} in the units that the model reads"
        basis = (
            "Here it lies inside, and estimates the least move to the centre."
            if centre.reachable and gamma <= radius
            else "Here it is only a score."
        )
    bold(f"γ_L = h / L = {format_number(gamma)} · {place}", 1.3)
    terms = {
        "γ_L": "A ranking score. Low is suspect, since an answer that a tiny move would change a "
        "lot is a shaky one. It is a distance only inside a small ball around the input, where "
        f"slopes are sampled. {basis}",
        "The centre": centre.sentence,
        f"h = {h}": "The gap between the model's output and that centre.",
        f"L = {lipschitz}": f"The estimated steepest slope of that output in {ball}.",
        "The fit": f"Slopes are measured in {scoring.batches} batches of {scoring.samples} random "
        "points in the ball, and a reverse Weibull curve through each batch's steepest ends at L. "
        + (_FIT_REMARKS[FitStatus(refined[1]["status"])] if refined else ""),
    }
    rows = "".join(f"<b>{term}</b><span>{html.escape(text)}</span>" for term, text in terms.items())
    style = "display:grid;grid-template-columns:max-content 1fr;gap:.2rem 1rem;line-height:1.35"
    st.html(f'<div class="terms" style="{style};font-size:.92rem">{rows}</div>')


def show_fit(run: Run, index: int, refined: Refined) -> None:
    if refined is None:
        st.caption("The Weibull fit appears here once the model has sampled this input's slopes.")
        ensure_job(run, "inspect", is_stale=lambda: bool(run.studies.fit(index)), index=index)
    elif refined[1]["status"] != FitStatus.NO_GRADIENT:
        draw(weibull_plot(refined[1]), "weibull", tools=False)


def show_fit_details(refined: Refined) -> None:
    if refined is None or not refined[1]["scale"] > 0:
        st.caption("No curve has been fitted to this input.")
        return
    fit = refined[1]
    scale = format_number(float(fit["scale"] * from_log(fit["log_unit"])))
    muted(
        f"The curve has shape {format_number(float(fit['shape']))} and scale {scale}. Below, it "
        "gives the chance that a batch's steepest slope stays under each value. The closer the "
        "dots lie to it, the better it fits."
    )
    draw(cdf_plot(fit), "weibull-cdf")
