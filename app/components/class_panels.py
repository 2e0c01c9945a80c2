"""The dashboard's precision and recall: of the positive class, by threshold, and by class."""

import streamlit as st

from certpri_core.analysis.estimates.dashboard_figures import Answers, ClassScores
from certpri_core.metrics.ratios import share_text
from certpri_core.run import Run

from ..figures.metric_plots import threshold_plot
from ..figures.style import draw
from .estimate_panels import offer_measuring, show_estimate
from .safe_text import bold, muted
from .text_table import show_table

_MEANINGS = {
    "Precision": "Of the inputs predicted as the class, the share that are of it.",
    "Recall": "Of the inputs that are of the class, the share that are predicted as it.",
    "F1": "The harmonic mean of precision and recall.",
}


def show_class_scores(run: Run, answers: Answers) -> None:
    quality = answers.quality
    if quality.labels_needed != 0:
        bold(quality.headline)
        if quality.labels_needed is None:
            offer_measuring(run, "for-the-classes")
        return
    if not quality.scores:
        st.caption("No class has enough labels yet.")
        return
    if run.task.positive is not None:
        _show_positive(quality.scores[0])
        _show_thresholds(answers.thresholds, run.task.threshold)
    bold("By class", 1)
    muted(f"Over all usable inputs, labeled or not, with 95% intervals. {quality.caveat}")
    show_table(
        {"Class": each.name, **_cells(each, run.facts.wording.flagged)} for each in quality.scores
    )


def _show_positive(own: ClassScores) -> None:
    bold(f"The positive class is {own.name}. It is predicted for {own.flagged:,} inputs.")
    spans = own.precision, own.recall, own.f1
    for place, (name, meaning), span in zip(st.columns(3), _MEANINGS.items(), spans, strict=True):
        show_estimate(place, name, span, "{:.1%}", meaning)


def _show_thresholds(rows: list[ClassScores], current: float | None) -> None:
    if not rows:
        return
    bold("At other thresholds", 1)
    muted(
        "Each band is a 95% interval for that threshold alone. A threshold that is chosen because "
        "it looks best here will do a little worse on new inputs."
    )
    draw(threshold_plot(rows, current), "thresholds")


def _cells(scores: ClassScores, flagged: str) -> dict[str, str | int]:
    spans = map(share_text, (scores.precision, scores.recall, scores.f1))
    counts = {flagged: scores.flagged, "Labeled as it": scores.known}
    return {**dict(zip(_MEANINGS, spans, strict=True)), **counts}
