"""Manage's tab that names a run's classes, and shows each index with its name before saving."""

from typing import Any

import streamlit as st

from certpri_core.annotations.labels.class_lists import ClassList
from certpri_core.options.settings import FIELDS
from certpri_core.run import Run

from .safe_text import notice
from .settings_form import setting_fields, upload_of
from .text_table import show_table

_MOST_LISTED = 2000


def manage_class_names(run: Run, shown: bool) -> None:
    """Unless the tab is `shown`, draw only its fields, so that they keep what was entered."""
    task, saves = run.task, st.session_state.get(f"named-{run.id}", 0)
    st.caption(
        f"Name all {task.n_outputs:,} classes, in the order of the model's outputs. Each label "
        "keeps its class's index, so you can correct a name, but not move it."
    )
    fields, outcome = st.columns(2, gap="large")
    with fields:
        current = task.class_names or []
        source, options = _ask_for_list(current, f"classes-{run.id}-{saves}")
    if not shown:
        return
    with outcome:
        if source is None and saves:
            st.success("Saved. An open desk shows the names once it is reloaded.")
        if source is None:
            if not current:
                st.info("The classes have no names yet, so labelers see their indices.")
            show_table(_rows(ClassList(current, 0, None), current))
            return
        listed = run.name_classes(source, preview=True, **options)
        if st.button("Save these names", type="primary"):
            run.name_classes(source, **options)
            st.session_state[f"named-{run.id}"] = saves + 1
            st.rerun()
        show_table(_rows(listed, current))
        if len(listed.names) > _MOST_LISTED:
            notice("info", f"These are the first {_MOST_LISTED:,} of {len(listed.names):,}.")


def _ask_for_list(current: list[str], key: str) -> tuple[Any, dict[str, Any]]:
    """Return the uploaded file or else the typed names, or None if nothing was changed."""
    about = "One name a line, JSON, or a table with the columns name, synonyms and description."
    file = upload_of(st.file_uploader("A class list", key=f"{key}-file", help=about))
    if file is not None:
        return file, setting_fields([FIELDS["encoding"]], key, across=1)
    with st.form(key, border=False):
        typed = st.text_area("Or type the names, one a line", "\n".join(current), height=220)
        st.form_submit_button("Check the names")
    lines = typed.strip().splitlines()
    return (lines if lines and lines != current else None), {}


def _rows(listed: ClassList, current: list[str]) -> list[dict[str, Any]]:
    rows = []
    for index, name in enumerate(listed.names[:_MOST_LISTED]):
        row = {"Index": str(index), "Name": name}
        if current and current != listed.names:
            row["Was"] = "" if current[index] == name else current[index]
        if notes := listed.notes and listed.notes[index]:
            row |= {"Synonyms": ", ".join(notes["synonyms"]), "Description": notes["description"]}
        rows.append(row)
    return rows
