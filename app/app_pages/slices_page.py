"""The Slices page lists the groups of inputs that hold more than their share of bugs."""

import streamlit as st

from certpri_core.analysis.report.html_report import verdict_lines
from certpri_core.analysis.slices.attributes.attribute_table import Source
from certpri_core.analysis.slices.confirmation import MEMBERS
from certpri_core.analysis.slices.found_slices import Slice
from certpri_core.analysis.slices.run_slices import Slicing
from certpri_core.errors import routine_notes, warnings_in
from certpri_core.labeling.queue_report import Report
from certpri_core.run import Run
from certpri_core.store.uploads import Upload
from certpri_core.utils.phrases import counted, listing

from ..components import session
from ..components.column_roles import checked_columns
from ..components.input_details import show_thumbnails
from ..components.job_progress import rerun_when_changed
from ..components.page_frame import title_bar
from ..components.replay_controls import choose_label_source
from ..components.safe_text import errors_shown, muted, notice
from ..components.slice_list import find_slices, offer_report, show_slice_heading

_REFRESH_SECONDS = 5
_SOURCES = {
    Source.METADATA: "Metadata",
    Source.COLUMN: "Columns",
    Source.PREDICTION: "The model's prediction",
    Source.PROPERTY: "Properties",
}


def show() -> None:
    run = session.open_run()
    st.caption(
        "Groups of inputs with more than their share of bugs, worst first. Error rates are for all "
        "members, labeled or not, with 95% intervals. A slice is a suspicion until the labels of "
        "randomly drawn members confirm it."
    )
    simulated = choose_label_source(run, "source")
    with title_bar():
        offer_report(run, simulated)
    slicing = run.slicing(simulated=simulated)
    report = slicing.report
    with st.expander("Attributes that slices are made of, and metadata"):
        _add_metadata(run)
        _show_attributes(slicing)
    found = find_slices(run, slicing)
    for place, each in enumerate(found, 1):
        with st.container(border=True, key=f"slice-{each.key}"):
            show_slice_heading(place, each)
            _show_slice(run, report, each, simulated)
    if not found or any(each.waiting for each in found):  # else the list holds still for reading
        rerun_when_changed(
            lambda: run.report(simulated=simulated).stamp, report.stamp, _REFRESH_SECONDS
        )


def _show_slice(run: Run, report: Report, found: Slice, simulated: bool) -> None:
    also = f"\nMuch the same inputs: {'; '.join(found.also)}." if found.also else ""
    muted(found.evidence + also)
    show_thumbnails(run, report, found.examples, f"examples-{found.key}", verdict_lines)

    def send() -> None:
        with errors_shown():
            run.slicing(simulated=simulated).confirm(found)

    with st.container(horizontal=True):
        if found.waiting and not simulated:
            if st.button("Go to the desk", key=f"desk-{found.key}", type="primary"):
                session.go("label", run)
        elif not found.waiting and (found.unserved or not found.tried):
            # A callback, so that the click stays with this slice if the list changes meanwhile.
            st.button(
                _confirm_label(found),
                key=f"confirm-{found.key}",
                on_click=send,
                type="secondary" if found.tried else "primary",
                help="They go to the desk ahead of the queue, unmarked. If the run has few random "
                "labels to compare with, some other inputs go along.",
            )
        st.download_button(
            f"Download all {found.size:,} members",
            lambda: run.slicing(simulated=simulated).members(found).content(),
            "slice.csv",
            "text/csv",
            key=f"members-{found.key}",
            on_click="ignore",
        )


def _confirm_label(found: Slice) -> str:
    if not (count := min(MEMBERS, found.unserved)):
        return "Confirm on its labels"
    return (
        f"Confirm on {count} more"
        if found.tried
        else f"Confirm on {counted(count, 'random member')}"
    )


def _add_metadata(run: Run) -> None:
    about = "Metadata: a table of ids and any columns, such as the camera. The model never sees it."
    added, notes = st.session_state.get(f"metadata-{run.id}", (0, []))
    file = st.file_uploader(about, key=f"metadata-{run.id}-{added}")
    if file is None:
        for kind, sentences in (("success", routine_notes(notes)), ("warning", warnings_in(notes))):
            if sentences:
                notice(kind, " ".join(sentences))
        return
    columns = checked_columns(run, upload := Upload(file.name, file), "metadata")
    if columns is not None and st.button("Add metadata", type="primary"):
        with errors_shown():
            st.session_state[f"metadata-{run.id}"] = (
                added + 1,
                run.add_metadata(upload, columns=columns),
            )
            st.rerun()


def _show_attributes(slicing: Slicing) -> None:
    if not slicing.measured:
        return
    with errors_shown():
        names = slicing.searched()
        listed = [source for source in _SOURCES if source in names]
        lines = [f"{_SOURCES[source]}: {listing(names[source], 40)}." for source in listed]
        if Source.WORD in names:
            lines.append(f"Words: the {len(names[Source.WORD]):,} commonest.")
        if Source.CLUSTER in names:
            lines.append(f"Look-alike groups: {len(names[Source.CLUSTER]):,}, made without labels.")
        muted("\n".join([*lines, *slicing.traits.notes]))
