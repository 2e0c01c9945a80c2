"""The dashboard's estimates: the model's accuracy, whether to go on, and RAUC in detail."""

from typing import Any

import streamlit as st

from certpri_core.analysis.estimates.dashboard_figures import Outlook, Quality, Saving, Span
from certpri_core.analysis.estimates.live_rauc import range_text
from certpri_core.labeling.queue_report import Report
from certpri_core.metrics.metric_names import CUTOFFS
from certpri_core.run import Run
from certpri_core.utils.phrases import counted, duration

from ..figures.metric_plots import accuracy_plot, class_error_plot, hidden_bugs_plot, rauc_plot
from ..figures.style import draw
from .safe_text import bold, format_score, muted

_RAUC_HELP = (
    "How early the bugs of the whole set come, if the rest is labeled in today's order. "
    "1 puts every bug first, and a random order scores a little over 0.5. "
    "The low end allows for confident mistakes that no spot check has met, which would come last."
)


def show_rauc_details(report: Report, saving: Saving) -> None:
    done = report.progress
    cutoffs = [k for k in CUTOFFS if k <= done.total]
    for k, column in zip(cutoffs, st.columns(len(CUTOFFS)), strict=False):
        box, span = column.container(border=True), done.rauc_at.get(k)
        box.metric(f"RAUC-{k}", range_text(span))
        if span is None:
            box.caption("No bug yet" if k in done.rauc_at else f"Needs {k} labels")
        else:
            box.caption("Exact" if span[0] == span[1] else "More bugs may be hidden")
    whole, lift = st.columns(2)
    show_estimate(whole, "RAUC on the whole set", saving.rauc_all, "{:.3f}", _RAUC_HELP)
    if not saving.finished:
        about = "Bugs found, divided by what as many labels in random order would find."
        show_estimate(lift, "Lift over random", saving.lift, "{:.1f}×", about)
    bold("RAUC among the labeled inputs alone", 1)
    st.caption(
        "This asks only how the labeled inputs were ordered among themselves. A good queue that "
        "serves bugs evenly scores as a shuffle does, so it is no measure of the queue."
    )
    chart, side = st.columns([3, 1])
    draw(rauc_plot(report.rauc_over_time()), "over-time", chart)
    side.metric("RAUC so far", format_score(done.rauc), border=True)
    side.metric("RAUC if shuffled", format_score(done.random_rauc), border=True)


def offer_measuring(run: Run, key: str) -> None:
    about = "About a quarter of the next labels then go to spot checks, drawn at random."
    if st.button("Measure the accuracy too", key=f"measure-{key}", help=about):
        run.set_policy(goal="both")
        st.rerun()


def show_quality(run: Run, quality: Quality) -> None:
    bold(quality.headline)
    if quality.labels_needed is None:
        offer_measuring(run, "in-the-tab")
    muted(_accuracy_notes(run, quality))
    if quality.labels_needed != 0:
        return
    left, right = st.columns(2)
    show_estimate(left, "Estimated accuracy", quality.accuracy, "{:.1%}")
    show_estimate(right, "Bugs still hidden", quality.hidden, "{:,.0f}")
    if len(quality.history) > 1:
        draw(accuracy_plot(quality), "accuracy", left)
        draw(hidden_bugs_plot(quality), "hidden", right)
    if quality.classes:
        shown, every = len(quality.classes), run.task.n_outputs
        bold(f"Error rate by {run.facts.wording.by_class}", 1)
        notes = ["Over all inputs, labeled or not."]
        if any(each.labeled < each.inputs for each in quality.classes):
            notes.append(
                "Each class gets only some of the spot checks, so the high ends fall slowly. "
                "Where intervals overlap, the order is not settled."
            )
        if shown < every:
            notes.append(f"{shown:,} of the {every:,} classes are shown.")
        muted(" ".join(notes))
        draw(class_error_plot(quality.classes), "class-rates")


def show_outlook(outlook: Outlook, goal: str) -> None:
    bold(outlook.headline)
    if not outlook.labels:
        return
    bugs, precision = st.columns(2, border=True)
    expected = "–" if outlook.expected_bugs is None else f"{outlook.expected_bugs:.0f}"
    bugs.metric(f"Bugs expected in the next {outlook.labels}", expected)
    if outlook.seconds_a_label:
        work = duration(outlook.labels * outlook.seconds_a_label)
        bugs.caption(f"They take one person about {work}.")
    bugs.caption("Stop when they are not worth that work, unless many more bugs may be hidden.")
    with precision:
        _show_precision(outlook, goal)


def _show_precision(outlook: Outlook, goal: str) -> None:
    offered = {f"±{100 * each.margin:g}": each for each in outlook.precisions}
    label, start = "To know the accuracy within, in percentage points", list(offered).index("±2")
    chosen = offered[st.radio(label, offered, start, key="margin", horizontal=True)]
    if chosen.labels is None:
        st.metric("Labels needed", "–")
        st.caption("Too many inputs are skipped or disputed for that. Settle them under Review.")
    elif not chosen.labels:
        st.metric("Labels needed", "None")
        st.caption("The interval is that narrow already.")
    else:
        st.metric("Labels needed", f"About {chosen.labels:,} more")
        work = "The time is estimated once someone labels at the desk."
        if chosen.minutes is not None:
            work = f"About {duration(60 * chosen.minutes)} for one person."
        if goal != "accuracy" and (chosen.labels_if_measuring or chosen.labels) < chosen.labels:
            work += (
                f" With the goal “Measure accuracy”, under Manage, about "
                f"{chosen.labels_if_measuring:,} would do, and find fewer bugs."
            )
        st.caption(work)


def _accuracy_notes(run: Run, quality: Quality) -> str:
    notes = []
    if quality.checks:
        notes.append(f"From {counted(quality.checks, 'spot check')} among the labels.")
    if quality.labels_needed != 0 and quality.accuracy is not None:
        low, _, high = quality.accuracy
        notes.append(f"So far the accuracy could be anything from {low:.0%} to {high:.0%}.")
    if quality.open_checks:
        notes.append(
            f"Spot checks that are skipped, disputed or overdue widen the interval: "
            f"{quality.open_checks:,}. Settle them under Review."
        )
    if run.task.bug_rule:
        notes.append(f"{run.task.bug_rule}.")
    if quality.true_accuracy is not None:
        notes.append(
            f"The run's ground truth, which no estimate uses, says {quality.true_accuracy:.1%}."
        )
    return " ".join([*notes, quality.caveat] if quality.labels_needed == 0 else notes)


def show_estimate(
    place: Any, name: str, span: Span | None, template: str, help: str | None = None
) -> None:
    box = place.container(border=True)
    if span is None or span[1] is None:
        box.metric(name, "–", help=help)
        box.caption("Not known yet")
        return
    low, value, high = map(template.format, span)
    box.metric(name, value, help=help)
    box.caption("Exact" if span[0] == span[2] else f"95%: {low} to {high}")
