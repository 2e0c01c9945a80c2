"""Shows each candidate's verdict, and what the chosen one changes."""

from functools import partial

import streamlit as st

from certpri_core.analysis.versions.changes import Changes, GroupChange
from certpri_core.analysis.versions.comparison import Comparison
from certpri_core.errors import warnings_in
from certpri_core.labeling.queue_report import Entry, Report
from certpri_core.run import Run

from ..figures.style import draw
from ..figures.version_plots import change_plot, difference_plot
from . import session
from .candidate_form import margin_field, margin_of
from .input_details import label_text, prediction_text, show_pages
from .job_progress import ensure_job, rerun_when_changed
from .safe_text import bold, errors_shown, muted, notice
from .text_table import show_table

_REFRESH_SECONDS = 4
_KINDS = {"met": "success", "missed": "error", "undecided": "info"}
_ORIGINS = {"metadata": "Metadata", "weak spot": "Slices", "search": "Search"}
_GROUPS = (
    "The change counts all of a group's inputs, labeled or not. Mended and Broke count labeled "
    "ones only. Each interval holds by itself, so among many groups one may stand out by chance."
)


def show_comparisons(run: Run, simulated: bool) -> None:
    report = run.report(simulated=simulated)
    comparisons = run.comparisons(simulated=simulated)
    for each in comparisons:
        _show_verdict(run, each, simulated)
    if comparisons[1:]:
        bold(comparisons[0].best_text, 1.05)
    draw(difference_plot(comparisons, run.name), "differences", tools=False)
    by_name = {each.name: each for each in comparisons}
    name = next(iter(by_name))
    if comparisons[1:]:
        name = st.selectbox("What changed in", by_name, key=f"changed-in-{run.id}")
    if by_name[name].disagreements:
        _show_changes(run, report, by_name[name])
    if any(each.outcome == "undecided" for each in comparisons):
        rerun_when_changed(
            lambda: run.report(simulated=simulated).stamp, report.stamp, _REFRESH_SECONDS
        )


def _show_verdict(run: Run, found: Comparison, simulated: bool) -> None:
    key = f"{run.id}-{run.candidates.named(found.name).key}"
    words, buttons = st.columns([4, 1], gap="small")
    with words:
        notice(_KINDS[found.outcome], f"{found.headline}\n{found.grounds} {found.advice}")
        for sentence in warnings_in(found.notes):
            notice("warning", sentence)
    with buttons:
        wants_labels = found.labels_needed and not simulated
        if wants_labels and st.button("Go to the desk", key=f"desk-{key}", type="primary"):
            session.go("label", run)
        with st.popover("Change", key=f"change-{key}"), errors_shown():
            with st.form(f"margin-{key}", border=False):
                typed = margin_field(found.margin, f"typed-{key}-{found.margin}")
                if st.form_submit_button("Save"):
                    run.candidates.set_margin(found.name, margin_of(typed))
                    st.rerun()
            if st.button("Remove this version", key=f"remove-{key}", help="Its labels stay."):
                run.candidates.remove(found.name)
                st.rerun()


def _show_changes(run: Run, report: Report, found: Comparison) -> None:
    changes = found.changes
    session.show_open_tab(
        {
            "By class" if run.task.has_classes else "By value": partial(_by_class, run, found),
            "By slice": partial(_by_slice, run, found),
            "Broke": partial(_show_inputs, run, report, changes, "broke"),
            "Mended": partial(_show_inputs, run, report, changes, "mended"),
        },
        "changes",
    )


def _by_class(run: Run, found: Comparison) -> None:
    heading = "True class" if run.task.has_classes else "This run's prediction"
    _show_groups(found.changes.by_class(), heading, found.has_value)
    _offer(found.changes, "classes", "disagreements")


def _by_slice(run: Run, found: Comparison) -> None:
    if not run.slicing().measured:
        st.caption("The inputs' attributes are measured once. You can leave the page meanwhile.")
        ensure_job(run, "traits")
    elif groups := found.changes.by_slice():
        _show_groups(groups, "Slice", found.has_value)
        _offer(found.changes, "slices")
    else:
        st.info("No group of inputs stands out. Label more, or add metadata on Slices.")


def _show_groups(groups: list[GroupChange], heading: str, has_value: bool) -> None:
    def cells(each: GroupChange) -> dict[str, object]:
        low, value, high = (
            f"{round(n):+,}".replace("-", "−").replace("+0", "0") for n in each.change
        )
        about = f"about {value} ({low} to {high})" if has_value else f"{low} to {high}"
        return {
            heading: each.name,
            "Change in right inputs": low if low == high else about,
            "Mended": each.mended,
            "Broke": each.broke,
            "Disagreements about it"
            if heading == "True class"
            else "Disagreements": each.disagreements,
        } | ({"From": _ORIGINS[each.origin]} if each.origin else {})

    muted(_GROUPS)
    table, plot = st.columns([3, 2])
    with table:
        show_table(map(cells, groups))
    draw(change_plot(groups, has_value), f"groups-{heading}", plot, tools=False)


def _show_inputs(run: Run, report: Report, changes: Changes, what: str) -> None:
    def cells(report: Report, entry: Entry) -> dict[str, str]:
        said = report.task.spell_answer(report.task.known(changes.predicted[entry.index]), None)
        both = {"This run says": prediction_text(report, entry), "The new version says": said}
        return {"Id": entry.id, "Label": label_text(report, entry), **both}

    indices = changes.indices(1 if what == "mended" else -1)
    who = "the new version" if what == "mended" else "this run's model"
    muted(f"Labeled inputs that only {who} has right: {len(indices):,}.")
    _offer(changes, what)
    show_pages(run, report, indices[report.ledger.taken[indices]], what, cells)


def _offer(changes: Changes, *sheets: str) -> None:
    row = st.container(horizontal=True)
    for what in sheets:
        content = partial(lambda what: changes.sheet(what).content(), what)
        name = f"{what}.csv"
        row.download_button(
            name, content, name, "text/csv", on_click="ignore", icon=":material/download:"
        )
