"""Shows how a table is read: each column's role in a drop-down, and inputs beside their rows."""

import hashlib
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

import streamlit as st

from certpri_core.annotations.reader.readings import Reading, question_in, setting_for
from certpri_core.datasets.shared_types import Preview
from certpri_core.errors import CertPriError, InputError
from certpri_core.options.column_settings import ROLES
from certpri_core.run import Run
from certpri_core.store.uploads import Upload, is_log

from .js_widgets import gallery
from .safe_text import bold, muted, notice

T = TypeVar("T")
_UNUSED = ""
_ACROSS = 4
_LONG_FRACTION = re.compile(r"-?\d\.\d{7,}(e-?\d+)?")
_MOST_MENUS, _MOST_CELLS = 40, 12  # of a wide table, whose other columns keep their roles


def read_with_roles(
    run: Run, upload_id: str, read: Callable[[str], T], reading_of: Callable[[T], Reading | None]
) -> tuple[T, str] | None:
    """Show an uploaded table's reading, and return its result and setting once there is one.

    `read` takes the `columns` setting, and must store nothing.
    """
    key = f"roles-{upload_id}"
    setting = st.session_state.get(key, "")
    result: T | None = None
    try:
        result = found = read(setting)
    except CertPriError as error:
        asked = question_in(error)
        chosen = ask_for_roles(run, asked.text, asked.readings, key, offer=asked.offers_readings)
    else:
        reading = reading_of(found)
        chosen = show_roles(run, reading, key) if reading else None
    if chosen and chosen != setting:
        st.session_state[key] = chosen
        st.rerun()
    return None if result is None else (result, setting)


def checked_columns(
    run: Run, upload: Upload | None, kind: str, place: int = 0, **options: Any
) -> str | None:
    """Return the `columns` for a log or metadata, "" for a model, or None while unclear."""
    if upload is None or not (kind == "metadata" or is_log(upload)):
        return ""
    upload_id = upload.content.file_id  # type: ignore[attr-defined]

    def read(columns: str) -> Reading:
        work = partial(run.studies.reading_of, upload, kind, columns=columns, **options)
        return remembered(
            f"reading-{kind}-{place}", (upload_id, columns, options, run.task.class_names), work
        )

    found = read_with_roles(run, upload_id, read, lambda reading: reading)
    return found and found[1]


def ask_for_roles(
    run: Run, message: str, readings: Sequence[Reading], key: str, *, offer: bool = False
) -> str | None:
    """Say why a table was not read, and return the setting that the lead then chooses, if any.

    With `offer`, the message is a question, and each of the readings an answer to it.
    """
    notice("warning" if offer else "error", message)
    for number, reading in enumerate(readings if offer else ()):
        with st.container(border=True, horizontal=True, vertical_alignment="center"):
            with st.container():
                bold(_summary(reading), 1)
                muted("\n".join(reading.meanings))
            if st.button("Use this reading", key=f"{key}-choice-{number}"):
                st.session_state[f"{key}-answer"] = reading.setting
                return reading.setting
    if offer:
        st.caption("Or give the columns their roles yourself.")
    return show_roles(run, readings[0], key) if readings else None


def show_roles(run: Run, reading: Reading, key: str, *, fixed: bool = False) -> str | None:
    """Draw the menus and the rows, and return the setting for the menus if any was changed."""
    before = {name: role for role, names in reading.roles.items() for name in names}
    others = [name for name in reading.columns if before.get(name) != "scores"]
    is_wide = len(reading.columns) > _MOST_MENUS
    listed = [*others, *reading.roles.get("scores", [])[:2]] if is_wide else reading.columns
    after, choices = dict(before), [_UNUSED, *reading.choices]
    unused = "Not used" if "label" in reading.choices else "Kept for slices"
    for place, name in enumerate(listed[:_MOST_MENUS]):
        if place % _ACROSS == 0:
            cells = st.columns(_ACROSS, vertical_alignment="bottom")
        with cells[place % _ACROSS].container(gap="xxsmall"):
            at = reading.columns.index(name)
            bold(name, 0.9)
            after[name] = st.selectbox(
                f"Role of column {at + 1}",
                choices,
                choices.index(before.get(name, _UNUSED)),
                lambda role: ROLES.get(role, unused),
                key=_menu_key(key, reading, at),
                label_visibility="collapsed",
                disabled=fixed,
            )
    if is_wide:
        hidden = len(reading.columns) - len(listed[:_MOST_MENUS])
        st.caption(f"The other {hidden:,} columns keep their roles.")
    _show_rows(run, reading, listed[:_MOST_CELLS], key)
    if all(before.get(name, _UNUSED) == role for name, role in after.items()):
        return None
    roles = {role: [n for n in reading.columns if after.get(n) == role] for role in reading.choices}
    return reading.prefix + setting_for(roles, reading.columns)


def remembered(key: str, stamp: Any, work: Callable[[], T]) -> T:
    """Return what `work` gave for this stamp, since each click runs the page again."""
    if st.session_state.get(key, (None,))[0] != stamp:
        st.session_state[key] = stamp, work()
    return st.session_state[key][1]


def _menu_key(key: str, reading: Reading, at: int) -> str:
    """An answer to a question gets new menus, or the browser would send the old values."""
    state = reading.columns, st.session_state.get(f"{key}-answer")
    return f"{key}-{hashlib.sha256(str(state).encode()).hexdigest()[:8]}-{at}"


def _summary(reading: Reading) -> str:
    parts = [
        f"{ROLES[role]}: {', '.join(names[:4])}{' …' * (len(names) > 4)}"
        for role in ROLES
        if (names := reading.roles.get(role))
    ]
    has_key = any(reading.roles.get(role) for role in ("id", "row", "input"))
    return " · ".join(["Rows in the data's order"] * (not has_key) + parts)


def _show_rows(run: Run, reading: Reading, columns: list[str], key: str) -> None:
    places, items = [reading.columns.index(name) for name in columns], []
    for index, cells, meaning in zip(reading.inputs, reading.rows, reading.meanings, strict=True):
        preview: Preview = {"view": "text", "text": "–"}
        with suppress(InputError, OSError):  # a preview that failed may have prepared no inputs
            preview = preview if index is None else run.studies.dataset.preview(index, small=True)
        items.append((index or 0, preview, [meaning, *(_short(cells[at]) for at in places)]))
    gallery(items, "table", f"{key}-rows", columns=["Read as", *columns])


def _short(cell: str) -> str:
    return f"{float(cell):.3g}" if _LONG_FRACTION.fullmatch(cell) else cell
