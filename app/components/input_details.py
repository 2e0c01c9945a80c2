"""Shows an input with its prediction, its status and its label history on the lead's pages."""

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
import streamlit as st

from certpri_core.labeling.desk import marked_preview
from certpri_core.labeling.exports import iso_time
from certpri_core.labeling.queue_report import Entry, Report
from certpri_core.labeling.verdict import Status
from certpri_core.run import Run

from .js_widgets import gallery
from .safe_text import bold, muted
from .text_table import show_table

_PAGE_SIZE = 25


def status_text(report: Report, entry: Entry) -> str:
    name = entry.status.name.capitalize()
    if entry.status != Status.BUG:
        return name
    return f"{name}: {'' if entry.state.value is None else 'it is '}{label_text(report, entry)}"


def label_text(report: Report, entry: Entry) -> str:
    """Return the label of a pass or a bug, as text."""
    return "not named yet" if entry.state.value is None else report.task.spell(entry.state.value)


def tolerance_text(report: Report) -> str:
    return f" · {report.task.bug_rule}" if report.task.bug_rule else ""


def prediction_text(report: Report, entry: Entry) -> str:
    name = report.task.spell_answer(entry.predicted, entry.outside)
    whose = "model: " if report.run.facts.audit else ""
    return name if entry.confidence is None else f"{name} ({whose}{entry.confidence:.0%})"


def rank_text(report: Report, entry: Entry) -> str:
    return f"{rank_title(report)} {entry.gamma_rank:,}"


def rank_title(report: Report) -> str:
    facts = report.run.facts
    return "γ_L rank" if facts.has_model else "Suspicion rank" if facts.audit else "Confidence rank"


def show_large(report: Report, index: int) -> None:
    gallery([(index, marked_preview(report.run, index), [])], "large", "large-input")


def show_input(report: Report, entry: Entry) -> Any:
    """Show the input beside its prediction and status, and return that column to add to."""
    picture, about = st.columns([1, 2])
    with picture:
        show_large(report, entry.index)
    with about:
        bold(f"{report.run.facts.wording.says} {prediction_text(report, entry)}")
        rank = f"{rank_text(report, entry)} of {len(report.table):,}"
        muted(f"Id {entry.id} · {rank} · {status_text(report, entry)}{tolerance_text(report)}")
    return about


def show_thumbnails(
    run: Run,
    report: Report,
    indices: Iterable[int],
    key: str,
    captions: Callable[[Report, Entry], list[str]] = lambda r, e: [rank_text(r, e)],
) -> None:
    """Show a strip of inputs that open Inspect when clicked."""
    preview = partial(report.run.dataset.preview, small=True)
    items = [(e.index, preview(e.index), captions(report, e)) for e in report.entries(indices)]
    gallery(items, "strip", key, opens=run)


def show_pages(
    run: Run,
    report: Report,
    indices: np.ndarray,
    key: str,
    cells: Callable[[Report, Entry], dict[str, str]],
) -> None:
    """Show a table of inputs, a page at a time. The URL keeps the page's number as `key`."""
    pages = max(1, math.ceil(len(indices) / _PAGE_SIZE))
    page = min(pages, st.pagination(pages, key=key, bind="query-params")) if pages > 1 else 1
    entries = report.entries(indices[(page - 1) * _PAGE_SIZE :][:_PAGE_SIZE])
    if rows := {entry.index: cells(report, entry) for entry in entries}:
        preview = partial(report.run.dataset.preview, small=True)
        columns = next(iter(rows.values()))
        items = [(index, preview(index), list(row.values())) for index, row in rows.items()]
        gallery(items, "table", f"{key}-table", columns=list(columns), opens=run)


def show_events(report: Report, index: int) -> None:
    rows = [
        {
            "When (UTC)": (iso_time(event.at) or "")[:19].replace("T", " "),
            "Who": event.labeler,
            "Action": event.kind + (" (blind)" if event.blind else ""),
            "Label": "" if event.value is None else report.task.spell(event.value),
            "Note": event.note or "",
        }
        for event in report.events(index)
    ]
    if rows:
        show_table(rows)
    else:
        muted("Nobody has labeled it yet.")
