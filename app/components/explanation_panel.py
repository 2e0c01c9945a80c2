"""Shows why the model answered: the input's attributions, and its nearest neighbours."""

import numpy as np
import streamlit as st

from certpri_core.labeling.queue_report import Entry, Report
from certpri_core.labeling.verdict import Status
from certpri_core.run import Run

from ..figures.attribution_plots import (
    column_bars,
    plain_picture,
    swatch,
    time_bars,
    tinted_picture,
    tinted_words,
)
from ..figures.style import draw
from .input_details import label_text, show_thumbnails
from .job_progress import ensure_job
from .js_widgets import gallery
from .safe_text import bold, muted

Arrays = dict[str, np.ndarray]
_SHOWN = 6


def show_explanation(run: Run, report: Report, entry: Entry) -> None:
    if entry.predicted is None:
        st.caption("It gave no answer here, so there is nothing to explain.")
        return
    index, result = entry.index, run.studies.result
    why, near = result(f"why-{index}"), result(f"near-{index}")
    if why is not None:
        _show_attributions(report, index, why)
    if near is not None:
        _show_neighbours(run, report, index, near)

    def attributions_arrived() -> bool:
        return why is None and result(f"why-{index}") is not None

    job = run.jobs.latest("explain", {"index": index})
    if near is None or (job and job.state != "done"):
        ensure_job(run, "explain", is_stale=attributions_arrived, index=index)


def _show_attributions(report: Report, index: int, why: Arrays) -> None:
    kind, legend, weights = str(why["kind"]), why["legend"], why["weights"]
    received, weighed = st.columns(2)
    with received:
        st.caption("As the model received it")
        if why["as_read"]:
            gallery([(index, report.run.dataset.model_preview(index), [])], "large", "read")
        elif kind == "pixels":
            lines = ["After the model's own preprocessing, so the colours are approximate."]
            gallery([(index, plain_picture(legend), lines)], "large", "read")
        else:
            muted("The model got the input above, and did its own preprocessing.")
    with weighed:
        sides = (swatch(f"For {why[s]}", w) for s, w in (("toward", 1), ("away", -1)))
        st.html(f'<div style="font-size:.875rem;line-height:1.6">{" · ".join(sides)}</div>')
        if not weights.any():
            muted("No single part changes the answer.")
        elif kind == "pixels":
            gallery([(index, tinted_picture(legend, weights), [])], "large", "why")
        elif kind == "words":
            st.html(tinted_words(legend, weights))
        else:
            bars = column_bars if kind == "columns" else time_bars
            draw(bars(legend, weights), "why-bars")
        muted(f"{why['method']}. Each part is compared with {why['stand_in']}.")


def _show_neighbours(run: Run, report: Report, index: int, near: Arrays) -> None:
    settled = report.ledger.with_status(Status.PASS, Status.BUG)
    labeled = [i for i in near.get("labeled", ()) if i != index and i in settled][:_SHOWN]
    bold("Nearest labeled inputs", 1)
    if labeled:
        show_thumbnails(run, report, labeled, "near-labeled", _verdict)
    muted(_search_note(near, "labeled") if labeled else "No other input was labeled yet.")
    if len(settled) != near["labels"] and st.button("Look again, among today's labels"):
        run.jobs.start("explain", index=index)

    bold("Nearest training inputs", 1)
    if "train" not in near or (train := report.run.training_set()) is None:
        muted("This run has no training data.")
        return
    labels, task = report.run.train_truth(), report.task
    items = []
    for at in near["train"][:_SHOWN].tolist():
        label = None if labels is None else task.known(labels[at])
        name = "No label" if label is None else task.spell(label)
        items.append((at, train.preview(at, small=True), [name]))
    gallery(items, "strip", "near-train")
    muted(_search_note(near, "train"))


def _verdict(report: Report, entry: Entry) -> list[str]:
    label = label_text(report, entry)
    if entry.status == Status.PASS:
        return [f"{label} ✓"]
    return [f"Bug: {label}, taken for {report.task.spell_answer(entry.predicted, entry.outside)}"]


def _search_note(near: Arrays, pool: str) -> str:
    compared, total = near[f"{pool}_compared"]
    among = f"{total:,}" if compared == total else f"a random {compared:,} of {total:,}"
    return f"Nearest first, among {among}, by distance in {near['space']}."
