"""The fields that give another version of the model, for a comparison or a retest."""

from typing import Any

import streamlit as st

from certpri_core.errors import InputError
from certpri_core.options.settings import FIELDS
from certpri_core.options.version_options import TRAINED_ON
from certpri_core.run import Run
from certpri_core.store.candidate_files import Candidate
from certpri_core.tasks.typed_numbers import exact_number, typed_number

from .column_roles import checked_columns
from .job_progress import show_job
from .safe_text import errors_shown, notice
from .settings_form import TRUST_LABEL, hub_field, model_and_code, setting_fields


def version_fields(run: Run, key: str) -> tuple[Any, dict[str, Any]] | None:
    """Return the model, if any, and how to load it, or None while a table's roles are unclear."""
    label = "The new model, or its predictions"
    files = st.file_uploader(label, accept_multiple_files=True, key=f"{key}-files")
    hub_name = hub_field(st, f"{key}-hub")
    options = setting_fields([FIELDS["architecture"], FIELDS["outputs"]], key, across=2)
    model, code = model_and_code(files)
    columns = checked_columns(run, model, "predictions", outputs=options["outputs"])
    options |= {"trust_code": st.checkbox(TRUST_LABEL, key=f"{key}-trust"), "columns": columns}
    return None if columns is None else (hub_name or model, options | code)


def training_field(run: Run, key: str) -> str | None:
    """Ask which of a run's labels a new version saw. After an export, nothing is preselected."""
    label, choices = "Which of the labels was it trained on?", dict(TRAINED_ON)
    if question := run.candidates.question:
        notice("warning", question)
    start = None if question else run.candidates.usual_training
    if start == "no":
        del choices["exported"]
    place = None if start is None else list(choices).index(start)
    return st.radio(
        label, choices, place, choices.__getitem__, key=f"{key}-trained", horizontal=True
    )


def margin_field(margin: float | None, key: str) -> str:
    about = "With 1, a version passes if it is at most one point worse. Empty asks which is better."
    start = "" if margin is None else exact_number(round(100 * margin, 10))
    return st.text_input("Allowed loss of accuracy, in points", start, key=key, help=about)


def margin_of(typed: str) -> float | None:
    if not typed.strip():
        return None
    if not 0 <= (points := typed_number(typed)) < 100:
        raise InputError(
            f"The allowed loss is {points:g} points. Use a number from 0 to below 100."
        )
    return points / 100


def offer_candidate(run: Run, drawn: list[Candidate]) -> None:
    """`drawn` are the candidates that the page shows."""
    key = f"candidate-{run.id}-{len(drawn)}"  # so that the form is empty again afterwards
    with st.expander("Add another version") if drawn else st.container(), errors_shown():
        given = version_fields(run, key)
        with st.form(key, border=False):  # or a click could overtake what was just typed
            left, right = st.columns(2)
            name = left.text_input("Its name", placeholder="The file's name").strip()
            with right:
                margin = margin_field(None, f"{key}-margin")
            trained_on = training_field(run, key)
            sent = st.form_submit_button("Compare", type="primary", disabled=given is None)
        if sent and given:
            if not given[0]:
                raise InputError("Add the model first.")
            if trained_on is None:
                raise InputError("Say which of the labels it was trained on.")
            asked: dict[str, Any] = {
                "not_worse_than": margin_of(margin),
                "trained_on_labels": trained_on,
            }
            run.candidates.add(given[0], name=name or None, wait=False, **asked | given[1])
    show_job(
        lambda: run.jobs.latest("candidate"),
        f"candidate-{run.id}",
        cancel=lambda: run.jobs.cancel("candidate"),
        outdated=lambda _: run.candidates.all() != drawn,
    )
