"""The New run page takes a model and its data, and previews a few predictions."""

import uuid
from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn

import streamlit as st

from certpri_core.errors import CertPriError, InputError
from certpri_core.run import Run

from ..components import session
from ..components.run_form import KEY, Entries, show_form, show_stored_settings
from ..components.run_preview import form_notice, show_preview
from ..components.scrolling import in_view
from ..components.settings_form import model_and_code
from ..web import server_state

_CHANGED = "The form has changed since the preview. Preview again to use these settings."


def show() -> None:
    wanted = st.query_params.get("draft")
    draft = next((r for r in session.workspace().runs() if r.id == wanted and r.is_draft), None)
    made = st.session_state.get("previewed", (None, None))
    if draft is None or (draft.id == made[0] and "model" in st.session_state):
        _show_with_form(draft, made[1])
    else:  # after a reload, the form that made it is empty
        _show_without_form(draft)


def _show_with_form(draft: Run | None, previewed: Entries | None) -> None:
    # The form follows a revised draft. A field can be set only before it is drawn.
    for name, value in (revised := st.session_state.pop("revised", {})).items():
        st.session_state[f"{KEY}-{name}"] = "\n".join(value) if isinstance(value, list) else value
    earlier = st.query_params.get("version_of")
    entries = show_form(draft, previewed, session.workspace().run(earlier) if earlier else None)
    if draft is not None and revised:
        st.session_state["previewed"] = draft.id, (previewed := entries)
    changed = draft is None or previewed is None or entries.fingerprint != previewed.fingerprint
    if st.button("Preview predictions", type="primary" if changed else "secondary"):
        _attempt(partial(_create, entries, draft))
    elif draft is not None and changed:
        st.info(_CHANGED)
    elif draft is not None:
        _show_draft(draft, "Correct the form above, and preview again.")


def _show_without_form(draft: Run) -> None:
    changes = show_stored_settings(draft)
    with st.container(horizontal=True):
        again = st.button("Preview predictions", type="primary" if changes else "secondary")
        if st.button("Discard and start again"):
            draft.delete()
            session.go("new")
    if again:
        _attempt(partial(_revise, draft, changes))
    elif changes:
        st.info(_CHANGED)
    else:
        advice = "Correct the settings above, and preview again. To change a file, start again."
        _show_draft(draft, advice)


def _show_draft(draft: Run, advice: str) -> None:
    with in_view(f"{draft.id}-{draft.state}"):
        show_preview(draft, advice, partial(_revise, draft))


def _attempt(action: Callable[[], None]) -> None:
    try:
        action()
    except CertPriError as error:
        with in_view(uuid.uuid4().hex):
            form_notice("error", str(error))


def _create(entries: Entries, old: Run | None) -> NoReturn:
    upload, code = model_and_code(entries.model_files)
    options = entries.options | {"scheduler": server_state.current().scheduler}
    named = options.pop("model_path", ""), options.pop("hub_name")
    model: Any = named[0] or named[1] or upload
    if upload is not None and model is not upload and upload.name.lower().endswith(".py"):
        code = {"model_code": upload}
    if model is None:
        raise InputError("Add the model first.")
    if options.get("trained_on_labels", "no") is None:
        raise InputError("Say which of the labels it was trained on.")
    if old is not None:  # this form made it, and it is being corrected
        old.delete()
    workspace = session.workspace()
    create: Callable[..., Run] = workspace.draft_run
    if "labels" in options:
        create = partial(workspace.draft_audit, options.pop("labels"))
    draft = create(model, entries.data, **options, **code)
    st.session_state["previewed"] = draft.id, entries
    _open(draft)


def _revise(old: Run, changes: dict[str, Any]) -> NoReturn:
    draft = session.workspace().revise_draft(old, **changes)
    made_id, entries = st.session_state.get("previewed", (None, None))
    if made_id == old.id and "model" in st.session_state:
        st.session_state.update(previewed=(draft.id, entries), revised=changes)
    _open(draft)


def _open(draft: Run) -> NoReturn:
    st.query_params["draft"] = draft.id
    st.rerun()
