"""Manage's tab that previews an import of labels, stores it, and undoes earlier ones."""

import streamlit as st

from certpri_core.errors import warnings_in
from certpri_core.labeling.exports import iso_time
from certpri_core.labeling.import_summary import ImportSummary
from certpri_core.labeling.label_import import UNNAMED
from certpri_core.options.settings import FIELDS
from certpri_core.run import Run
from certpri_core.store.uploads import Upload
from certpri_core.utils.phrases import counted

from .column_roles import read_with_roles, remembered
from .safe_text import errors_shown, muted, notice
from .settings_form import setting_fields

_REPLACE = "Also store labels that were corrected or undone since"
_MOST_LISTED = 20


def manage_imports(run: Run, shown: bool = True) -> None:
    """Unless the tab is `shown`, draw only its fields, so that they keep what was entered."""
    done, said = st.session_state.get(f"imported-{run.id}", (0, None))
    file = st.file_uploader(
        "A batch, a table of labels, or an export of Label Studio, doccano, Prodigy or CVAT",
        key=f"import-{run.id}-{done}",
    )
    if file is None and said:
        notice("success", said)
    if file is not None:
        with errors_shown():
            _offer_import(run, Upload(file.name, file), file.file_id, done, shown)
    if shown:
        with errors_shown():
            _show_history(run, done)


def _offer_import(run: Run, upload: Upload, upload_id: str, done: int, shown: bool) -> None:
    roles, outcome = st.container(), st.container()
    with st.expander("Labeler, and other settings"):
        label, usual = "Labeler, where the file names none", f"The batch's, or else {UNNAMED}"
        labeler = st.text_input(label, placeholder=usual).strip() or UNNAMED
        names = ("label_numbers", "encoding", "decimal")
        options = setting_fields([FIELDS[name] for name in names], "import")
    options |= {"labeler": labeler, "replace": st.checkbox(_REPLACE)}
    if not shown:
        return

    def preview(columns: str) -> ImportSummary:
        stamp = upload_id, columns, options, run.report().stamp, run.task.class_names
        return remembered(
            "import-preview",
            stamp,
            lambda: run.imports.add(upload, preview=True, columns=columns, **options),
        )

    with roles:
        found = read_with_roles(run, upload_id, preview, lambda summary: summary.reading)
    if found is None:
        return
    summary, columns = found
    with outcome:
        for sentence in warnings_in(summary.notes):
            notice("warning", sentence)
        notice("info", "\n".join(summary.sentences("tick the box below")))
    if st.button("Import", type="primary", disabled=not summary.count):
        stored = run.imports.add(upload, columns=columns, **options)
        _start_again(run, done, "\n".join(stored.sentences("import again with the box ticked")))


def _show_history(run: Run, done: int) -> None:
    history = run.imports.history()[:_MOST_LISTED]
    if history:
        st.subheader("Earlier imports")
    for each in history:
        row = st.container(horizontal=True, wrap=False, vertical_alignment="center")
        with row.container():
            when = (iso_time(each.at) or "")[:16].replace("T", " ")
            muted(f"{each.name}: {counted(each.labels, 'label')}, {when} UTC")
        label = "Undone" if each.undone else "Undo"
        if row.button(label, key=f"undo-{each.id}", disabled=each.undone):
            with errors_shown():
                count = run.imports.undo(each.id)
                _start_again(run, done, f"Took back {counted(count, 'label')} of {each.name}.")


def _start_again(run: Run, done: int, said: str) -> None:
    st.session_state[f"imported-{run.id}"] = done + 1, said
    st.rerun()
