"""Manage's tab that sends inputs out in batches, and lists those that are out."""

import tempfile
from functools import partial
from pathlib import Path

import streamlit as st

from certpri_core.labeling.batches.run_batches import Batch
from certpri_core.labeling.exports import iso_time
from certpri_core.options.batch_options import DEFAULT_LABELER, DEFAULT_SIZE, FORMATS, MAX_SIZE
from certpri_core.run import Run
from certpri_core.utils.phrases import counted

from .safe_text import bold, errors_shown, muted

_TITLES = {"csv": "CSV", "xlsx": "Excel", "label-studio": "Label Studio"}
_MOST_CLOSED = 10


def manage_batches(run: Run, shown: bool = True) -> None:
    st.caption(
        "A batch is the queue's next inputs, shuffled, for labelers who work in a spreadsheet or "
        "in Label Studio. No desk gets them meanwhile. When the file is back, add it under Import."
    )
    with st.form(f"batch-{run.id}", border=False):
        row = st.container(horizontal=True, vertical_alignment="bottom")
        size = row.number_input("Inputs", 1, MAX_SIZE, DEFAULT_SIZE, 50)
        labeler = row.text_input("Who labels them", DEFAULT_LABELER)
        about = "For labelers who have the inputs. An id such as cat/17.jpg gives the answer away."
        only_ids = run.studies.dataset.has_inputs and row.checkbox("Ids only", help=about)
        if row.form_submit_button("Make a batch", type="primary"):
            with errors_shown():
                name = f"batch-{len(run.batches.all()) + 1}"
                run.batches.hold(size, labeler, name, without_inputs=only_ids)
    batches = run.batches.all() if shown else []
    for batch in (each for each in batches if each.held):
        with st.container(border=True, key=f"batch-{batch.id}"):
            _show_open(run, batch)
    for batch in [each for each in batches if not each.held][:_MOST_CLOSED]:
        muted(f"{_title(batch)}, {batch.state}")


def _title(batch: Batch) -> str:
    day = (iso_time(batch.at) or "")[:10]
    return f"{batch.name}: {counted(batch.size, 'input')} for {batch.labeler}, made {day}"


def _show_open(run: Run, batch: Batch) -> None:
    bold(_title(batch), 1)
    shows = "hides" if batch.blind else "shows"
    what = "given labels" if run.facts.audit else "model's predictions"
    muted(f"Still out: {batch.held:,} of {batch.size:,}. It {shows} the {what}.")
    row = st.container(horizontal=True)
    for format, title in _TITLES.items():
        has_files = format == "label-studio" or run.facts.form in ("image", "speech", "signal")
        name = Path(batch.name).stem + (".zip" if has_files else FORMATS[format])
        content = partial(_content, run, batch, name, format)
        key = f"{format}-{batch.id}"
        row.download_button(
            title, content, name, key=key, on_click="ignore", icon=":material/download:"
        )
    about = "Its unanswered inputs go back to the queue. Labels that come later still count."
    if row.button("Withdraw", key=f"withdraw-{batch.id}", help=about):
        with errors_shown():
            run.batches.withdraw(batch.id)
            st.rerun()


def _content(run: Run, batch: Batch, name: str, format: str) -> bytes:
    with tempfile.TemporaryDirectory() as scratch:
        run.batches.save(batch.id, path := Path(scratch, name), format=format)
        return path.read_bytes()
