"""The dashboard's tables of bugs, labelers, errors by class, and the commonest confusions."""

from dataclasses import astuple

import numpy as np
import streamlit as st

from certpri_core.labeling.exports import iso_time
from certpri_core.labeling.labeler_quality import labeler_stats, quick_seconds
from certpri_core.labeling.queue_report import Entry, Report
from certpri_core.labeling.verdict import Status
from certpri_core.run import Run

from .input_details import label_text, prediction_text, rank_title, show_pages, show_thumbnails
from .safe_text import bold, format_number, format_score, muted
from .text_table import show_table


def show_bugs(run: Run, report: Report, top: int) -> None:
    indices = report.find([Status.BUG], by="gamma_rank")[:top]
    if not len(indices):
        st.caption("No bug is confirmed yet.")
        return
    st.caption(f"The top {len(indices):,} of {report.progress.bugs:,}, as in the download.")
    show_pages(run, report, indices, "bugs", _bug_cells)


def _bug_cells(report: Report, entry: Entry) -> dict[str, str]:
    return {
        rank_title(report): f"{entry.gamma_rank:,}",
        "Id": entry.id,
        report.run.facts.wording.column: prediction_text(report, entry),
        "Label": label_text(report, entry),
        **({"γ_L": format_number(entry.gamma)} if report.run.facts.has_model else {}),
        "Labeler": entry.state.labeler or "",
        "Note": entry.state.note or "",
    }


def show_team(report: Report) -> None:
    held, awaiting = report.in_hand()
    muted(f"Reserved for labelers: {held:,}. Awaiting a second label: {awaiting:,}.")
    own, what = labeler_stats(report.queue), "label" if report.run.facts.audit else "model"
    rows = [
        {
            "Labeler": row.labeler,
            "Labels": row.labels,
            "Labels a minute": round(60 / row.seconds, 1) if row.seconds else None,
            "Too fast": _share(own[row.labeler].quick, own[row.labeler].answers),
            f"Agrees, {what} shown": _share(*astuple(own[row.labeler].shown)),
            f"Agrees, {what} hidden": _share(*astuple(own[row.labeler].hidden)),
            "Last label (UTC)": (iso_time(row.last) or "")[:16].replace("T", " "),
        }
        for row in report.pace()
    ]
    show_table(rows)
    st.caption(
        f"Too fast is under {quick_seconds(report.run.facts.form):g} s on screen. A labeler who "
        "agrees far more often when the answer is shown may be copying it. That does not "
        "follow if the hidden ones were second labels on bugs."
    )
    alpha, shared = report.agreement()
    st.metric(
        "Agreement (Krippendorff's α)",
        format_score(alpha),
        help="1 is full agreement, and 0 is chance. Ask for second labels under Manage.",
    )
    st.caption(f"On {shared:,} inputs with two or more labels.")


def _share(part: int, whole: int) -> str | None:
    return f"{part / whole:.0%} of {whole:,}" if whole else None


def show_class_counts(report: Report) -> None:
    if not report.task.has_classes or not (counts := report.class_counts())[:, 1:].any():
        return
    st.subheader("False and missed, by class")
    st.caption("Among the labeled inputs. A false class was predicted; a missed one was not.")
    worst = [at for at in np.argsort(-counts[:, 1:].sum(1), kind="stable") if counts[at].any()]
    titles = ("Class", "Right", "False", "Missed")
    rows = ((report.task.class_name(at), *counts[at].tolist()) for at in worst)
    show_table(dict(zip(titles, row, strict=True)) for row in rows)


def show_confusions(run: Run, report: Report) -> None:
    confusions, name = report.confusions(), report.task.spell
    if not confusions:
        return
    st.subheader("Commonest confusions")
    for place, confusion in enumerate(confusions):
        words, examples = st.columns([1, 4], vertical_alignment="center")
        with words:
            bold(f"{name(confusion.label)} taken for {name(confusion.predicted)}", 1)
            muted(f"Confirmed bugs: {confusion.inputs:,}")
        with examples:
            show_thumbnails(run, report, report.examples(confusion, 5), f"confusion-{place}")
