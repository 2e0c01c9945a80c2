"""The Versions page tells whether another version is better, and follows a model over time."""

import numpy as np
import streamlit as st

from certpri_core.errors import routine_notes, warnings_in
from certpri_core.labeling.queue_report import Entry, Report
from certpri_core.run import Run

from ..components import session
from ..components.candidate_form import offer_candidate
from ..components.comparison_panel import show_comparisons
from ..components.input_details import label_text, prediction_text, show_pages
from ..components.page_frame import title_bar
from ..components.replay_controls import choose_label_source
from ..components.safe_text import bold, errors_shown, muted, notice
from ..components.text_table import show_table
from ..figures.style import draw
from ..figures.version_plots import line_of_versions_plot

_NEW_VERSION = "Start a run for the next version, with this one's settings and labels."


def show() -> None:
    run = session.open_run()
    if title_bar().button("New version", icon=":material/add:", help=_NEW_VERSION):
        session.go("new", run, version_of=run.id)
    panels = {"Is it better?": lambda: _compare(run), "Line of versions": lambda: _show_line(run)}
    session.show_open_tab(panels, "versions")


def _compare(run: Run) -> None:
    listed = run.candidates.all()
    if not listed:
        st.write(
            "Add another version of the model, or its predictions. The queue then serves the "
            "inputs that the two answer differently, until the labels show which is more accurate."
        )
    with errors_shown():
        if listed:
            show_comparisons(run, choose_label_source(run, "judged-by"))
    offer_candidate(run, listed)


def _show_line(run: Run) -> None:
    line = session.workspace().versions(run)
    if len(line) < 2:
        st.info("“New version” starts a run with this one's labels. Each then gets a row here.")
    show_table(each.cells() for each in line)
    if len(line) < 2:
        return
    muted(
        "Accuracy has its 95% interval. Bugs counts labeled inputs only, which earlier versions' "
        "queues chose, so fewer bugs do not mean a better version. Still open and Fixed say what "
        "became of the bugs of the version that the labels came from. Where intervals overlap, "
        "“Is it better?” settles it with far fewer labels."
    )
    if any(each.accuracy for each in line):
        draw(line_of_versions_plot(line), "line", tools=False)
    if carried := run.carried:
        for sentence in warnings_in(carried.notes):
            notice("warning", sentence)
        notice("info", "\n".join([*carried.sentences(), *routine_notes(carried.notes)]))
    since = next(each.still_open for each in line if each.run_id == run.id)
    if not since:
        return
    bold(f"Bugs that are still open in {run.name}: {len(since):,}")
    report = run.report()

    def cells(report: Report, entry: Entry) -> dict[str, str]:
        said = {"Model says": prediction_text(report, entry), "Label": label_text(report, entry)}
        return {"Id": entry.id, **said, "Wrong since": since[entry.id]}

    show_pages(run, report, np.array(report.run.dataset.id_table.find(list(since))), "open", cells)
