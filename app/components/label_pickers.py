"""The form fields in which a lead enters a label, one for each of the desk's pickers."""

from typing import Any

import streamlit as st

from certpri_core.labeling.report import Entry
from certpri_core.tasks import Task


def pick_label(task: Task, entry: Entry, key: str) -> Any:
    """Draw the task's fields, and return the label that was entered, or None if incomplete."""
    return {"class": _class, "numbers": _numbers, "set": _set}[task.picker](task, entry, key)


def _class(task: Task, entry: Entry, key: str) -> int | None:
    claimed = [value for value in entry.state.opinions.values() if value is not None]
    classes = list(dict.fromkeys([*claimed, *range(task.n_outputs)]))
    return st.selectbox("Your decision", classes, None, task.spell, key=f"class-{key}")


def _set(task: Task, entry: Entry, key: str) -> list[int]:
    start = entry.predicted if entry.state.value is None else entry.state.value
    classes, chosen = range(task.n_outputs), task.members(start or [])
    return st.multiselect("Your decision", classes, chosen, task.class_name, key=f"set-{key}")


def _numbers(task: Task, entry: Entry, key: str) -> list[float | None] | None:
    names = [f"True value {number + 1}" for number in range(task.n_outputs)]
    names = names if len(names) > 1 else ["True value"]
    values = [st.number_input(n, value=None, format="%g", key=f"{n}-{key}") for n in names]
    return None if None in values else values
