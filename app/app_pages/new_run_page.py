"""The New run page takes a model and its data, and previews a few predictions."""

import json
from dataclasses import fields
from typing import Any

import streamlit as st

from certpri_core.errors import InputError
from certpri_core.options.fields import spec_of
from certpri_core.options.settings import FIELDS, GROUPS
from certpri_core.run import Run

from ..components import session, settings_form
from ..components.opinion_panels import OPINION_FIELDS, opinion_fields
from ..components.run_preview import show_preview
from ..components.settings_form import TRUST_LABEL, model_and_code, setting_fields, upload_of
from ..web import server_state

_MAIN = ("task", "tolerance", "threshold")
_SIDE_FILES = ("classes", "truth", "train", "expect", "metadata")
_SET_ELSEWHERE = ("trust_code", "model_code", "scheduler", *OPINION_FIELDS)
_ORDERS = {"learning": "Learn from the labels", "fixed": "Fixed order"}


def show() -> None:
    wanted = st.query_params.get("draft")
    draft = next((r for r in session.workspace().runs() if r.id == wanted and r.is_draft), None)
    previewed_id, previewed = st.session_state.get("previewed", (None, None))
    if draft is not None and (draft.id != previewed_id or "model" not in st.session_state):
        _show_without_form(draft)  # after a refresh, the form that made it is empty
        return
    # A field can be set only before it is drawn.
    again = st.session_state.pop("preview-again", {})
    st.session_state.update({f"new-{name}": value for name, value in again.items()})
    model_files, data, options = _form()
    entered = [[upload_of(file) for file in model_files], data, dict(options)]
    changed = draft is None or _fingerprint(entered) != previewed
    asked = st.button("Preview predictions", type="primary" if changed else "secondary")
    if again or asked:
        draft, changed = _create(model_files, data, options, draft), False
        st.session_state["previewed"] = draft.id, _fingerprint(entered)
        st.query_params["draft"] = draft.id
    if draft is not None and changed:
        st.info("The form has changed since the preview. Preview again to use these settings.")
    elif draft is not None:
        advice = (
            "Correct the form above, and preview again. Each `--setting` is a field there, "
            "most of them under Advanced. A model.py goes in the Model box."
        )
        show_preview(draft, advice, _preview_again)


def _preview_again(settings: dict[str, str]) -> None:
    st.session_state["preview-again"] = settings


def _show_without_form(draft: Run) -> None:
    show_preview(draft, "Discard it, and upload the files again with other settings.")
    if st.button("Discard and start again"):
        draft.delete()
        session.go("new")


def _fingerprint(entered: list[Any]) -> str:
    return json.dumps(entered, default=lambda upload: upload.content.file_id)


def _form() -> tuple[list[Any], Any, dict[str, Any]]:
    left, right = st.columns(2)
    model_files = left.file_uploader(
        "Model, with any files that belong to it, or its logged predictions",
        accept_multiple_files=True,
        key="model",
        help=".pt2, TorchScript, ONNX, weights, a pickled model, a booster's file, or a zip of a "
        "Hugging Face or timm folder. Or a table or an array of its scores or answers.",
    )
    about = "Arrays, a table, or a zip or tar of files."
    data: Any = upload_of(right.file_uploader("Data to rank", key="data", help=about))
    options: dict[str, Any] = {"hub_name": settings_form.hub_field(left, "model-hub")}
    if session.workspace().data_folder is not None:
        label = "Or a path under the server's data folder"
        options["model_path"] = left.text_input(label, key="model-path").strip()
        data = right.text_input(label, key="data-path").strip() or data
    options["name"] = left.text_input("Name", placeholder="The data's name").strip() or None
    options["order"] = right.radio(
        "Queue", _ORDERS, format_func=_ORDERS.__getitem__, horizontal=True
    )
    options["goal"] = settings_form.goal_field("both")
    options |= setting_fields([FIELDS[name] for name in _MAIN], "new")
    with st.expander("Class names, ground truth, training data, expected predictions and metadata"):
        options |= setting_fields([FIELDS[name] for name in _SIDE_FILES], "new", across=2)
    options |= opinion_fields()
    with st.expander("Advanced"):
        sections = _advanced_sections()
        for tab, declared in zip(st.tabs(list(sections)), sections.values(), strict=True):
            with tab:
                options |= setting_fields(declared, "new", {"refine": "auto"})
    options["trust_code"] = st.checkbox(TRUST_LABEL)
    return model_files, data, options


def _advanced_sections() -> dict[str, list[Any]]:
    sections: dict[str, list[Any]] = {group.capitalize(): [] for group in GROUPS}
    for group, declared in GROUPS.items():
        for field in fields(declared):
            forms = spec_of(field).forms
            if field.name not in (*_MAIN, *_SIDE_FILES, *_SET_ELSEWHERE):
                title = forms[0] if len(forms) == 1 else group
                sections.setdefault(title.capitalize(), []).append(field)
    return {title: declared for title, declared in sections.items() if declared}


def _create(model_files: list[Any], data: Any, options: dict[str, Any], old: Run | None) -> Run:
    upload, code = model_and_code(model_files)
    named = options.pop("model_path", ""), options.pop("hub_name")
    model: Any = named[0] or named[1] or upload
    if upload is not None and model is not upload and upload.name.lower().endswith(".py"):
        code = {"model_code": upload}
    if model is None:
        raise InputError("Add the model first.")
    if old is not None:  # this form made it, and it is being corrected
        old.delete()
    options["scheduler"] = server_state.current().scheduler
    return session.workspace().draft_run(model, data, **options, **code)
