"""Builds form fields from the settings' declarations, and sorts out uploaded model files."""

from collections.abc import Iterable
from dataclasses import Field
from typing import Any, get_args

import streamlit as st

from certpri_core.errors import InputError
from certpri_core.models.hub import is_name
from certpri_core.options.fields import default_of, spec_of
from certpri_core.options.policy import GOALS, Policy
from certpri_core.store.uploads import Upload
from certpri_core.tasks.typed_numbers import exact_number, typed_number

from .field_names import label_of
from .safe_text import notice

TRUST_LABEL = "I trust this model. A model file can carry code, which will run on the server."
_MAIN_FILES = (".onnx", "adapter_config.json", "config.json")


def setting_fields(
    declared: Iterable[Field[Any]], key: str, values: dict[str, Any] | None = None, across: int = 3
) -> dict[str, Any]:
    """Draw the fields in rows, filled from `values` or their defaults, and return the entries."""
    entered = {}
    for position, field in enumerate(declared):
        if position % across == 0:
            columns = st.columns(across, vertical_alignment="bottom")
        with columns[position % across]:
            start = (values or {}).get(field.name, default_of(field))
            entered[field.name] = _field(field, f"{key}-{field.name}", start)
    return entered


def goal_field(goal: str) -> str:
    place, about = list(GOALS).index(goal), spec_of(Policy.__dataclass_fields__["goal"]).help
    return st.radio("Goal", GOALS, place, GOALS.__getitem__, help=about, horizontal=True)


def hub_field(place: Any, key: str) -> str:
    """Draw a field for a model's name on Hugging Face's hub, which never names a file."""
    label, about = "Or its name on Hugging Face's hub", "Add @ and a revision to choose one."
    example = "timm/resnet18.a1_in1k"
    name = place.text_input(label, key=key, placeholder=example, help=about).strip()
    if name and not is_name(name, None):
        place.error(f"A name on the hub is an owner and a model, such as {example}.")
        return ""
    return name if not name or "@" in name else f"{name}@main"


def upload_of(file: Any) -> Upload | None:
    return None if file is None else Upload(file.name, file)


def model_and_code(files: list[Any]) -> tuple[Upload | None, dict[str, Any]]:
    """Split files that were uploaded together into the model and its `model_code` option."""
    uploads = [Upload(file.name, file) for file in files]
    code = [u for u in uploads if u.name.lower().endswith(".py")]
    rest = [u for u in uploads if u not in code]
    # The files of a saved folder are one model, which its config file represents.
    marked = ([u for u in rest if u.name.lower().endswith(mark)] for mark in _MAIN_FILES)
    main = next(filter(None, marked), rest)
    if len(code) > 1 or len(main) > 1:
        names = ", ".join(upload.name for upload in (code if len(code) > 1 else main))
        raise InputError(f"These are several models: {names}. Keep one, with at most one .py file.")
    if not main:
        return (code[0] if code else None), {}
    companions = tuple(u for u in rest if u is not main[0])
    options = {"model_code": code[0]} if code else {}
    return Upload(main[0].name, main[0].content, companions), options


def _field(field: Field[Any], key: str, value: Any) -> Any:
    spec = spec_of(field)
    label = label_of(field.name)
    kinds = get_args(field.type) or (field.type,)
    common: dict[str, Any] = {"key": key, "help": spec.help}
    if spec.many and not spec.file:
        return st.text_area(label, "\n".join(value), **common).splitlines()
    if spec.many:
        return [*map(upload_of, st.file_uploader(label, accept_multiple_files=True, **common))]
    if spec.file:
        return upload_of(st.file_uploader(label, **common))
    if spec.choices:
        return st.selectbox(label, spec.choices, spec.choices.index(value), **common)
    if bool in kinds:
        return st.checkbox(label, value, **common)
    if int in kinds or float in kinds:
        return _number_field(label, value, field.default, int in kinds, common)
    return st.text_input(label, value or "", **common).strip() or default_of(field)


def _number_field(label: str, value: Any, default: Any, whole: bool, common: dict[str, Any]) -> Any:
    """A browser's own number field drops a comma unseen, which makes 5 of 0,5.

    Text that is no number is returned as it is, so that the setting's own check refuses it.
    """
    start = "" if value is None else exact_number(value)
    unset = "automatic" if whole else "not set"
    hint = unset if default is None else exact_number(default)
    if not (text := st.text_input(label, start, placeholder=hint, **common).strip()):
        return default
    try:
        number = typed_number(text)
    except InputError as error:
        notice("error", str(error))
        return text
    return int(number) if whole and number.is_integer() else number
