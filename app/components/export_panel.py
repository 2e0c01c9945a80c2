"""Manage's tab that offers every export. Each is made when its button is clicked."""

import json
import tempfile
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

import streamlit as st

from certpri_core.analysis.report.html_report import report_page, save_report
from certpri_core.analysis.slices.run_slices import Slicing
from certpri_core.errors import InputError, warnings_in
from certpri_core.jobs.damage import Part
from certpri_core.labeling import exports
from certpri_core.labeling.audit_exports import corrected_ending, corrected_labels, export_corrected
from certpri_core.labeling.queue_report import Report
from certpri_core.labeling.verdict import Status
from certpri_core.run import Run

from . import session
from .job_progress import ensure_job
from .safe_text import errors_shown, muted

_NO_LABELS = "Nothing is labeled yet."
_IN_A_TRAINING_SET = {Part.TABLE, Part.INPUTS, Part.ID_LOOKUP}
_IN_A_REPORT = {*_IN_A_TRAINING_SET, Part.TRUTH, Part.ATTRIBUTES, Part.METADATA}


def manage_exports(run: Run) -> None:
    for section in (_offer_audit, _offer_labels, _offer_inputs, _offer_retest, _offer_reports):
        with errors_shown():
            section(run)
    for path, what in (("slices", "a slice's members"), ("versions", "what a version changes")):
        label, icon = f"Download {what} on {path.capitalize()}", ":material/arrow_forward:"
        st.page_link(session.page(path), label=label, icon=icon, query_params={"run": run.id})


def _offer_audit(run: Run) -> None:
    if not (audit := run.facts.audit):
        return
    report, damage = run.report(), _damage_in(run, _IN_A_TRAINING_SET)
    about = "The corrections: each given label that was changed or found unusable"
    _offer(about, _as_sheets(run.export_corrections, "corrections"), damage)
    stem = "corrected"
    own = stem + ("" if damage else corrected_ending(report.run))

    def save(path: Path) -> None:
        if export_corrected(run.report(), path)[0] != path:
            raise InputError(f"The corrections do not fit into {audit['origin']}. Use the CSV.")

    files = _as_files(save, *dict.fromkeys([own, f"{stem}.csv"]))
    _offer(f"The corrected set: {audit['origin']} with the new labels", files, damage)
    for sentence in () if damage else warnings_in(corrected_labels(report)[1]):
        muted(sentence)


def _offer_labels(run: Run) -> None:
    """These need only the database, so a damaged run has them too."""
    report = run.report()
    answered = bool((report.ledger.status != Status.UNLABELED).any())
    has_events = answered or any(exports.events(report).rows)  # all of them were undone
    _offer(
        "Every confirmed bug",
        _as_sheets(run.export_bugs, "bugs"),
        None if report.progress.bugs else "No bug is confirmed yet.",
    )
    _offer(
        "The current label of every input that has one",
        _as_sheets(run.export_labels, "labels"),
        None if answered else _NO_LABELS,
    )
    _offer(
        "The whole history: every label, skip, undo and decision",
        _as_sheets(run.export_events, "events"),
        None if has_events else _NO_LABELS,
    )


def _offer_inputs(run: Run) -> None:
    damage = _damage_in(run, _IN_A_TRAINING_SET)
    _offer("Every input's rank and scores", _as_sheets(run.export_ranking, "ranking"), damage)
    name = "training-set" + ("" if damage else run.studies.dataset.saved_as)
    why_not = damage or _why_no_training_set(run.report())
    _offer(
        "The labeled inputs, as a training set", _as_files(run.export_training_set, name), why_not
    )
    ledger = run.report().ledger
    if (checks := ledger.chance > 0).any():
        others = ~checks[ledger.with_status(Status.PASS, Status.BUG)]
        _offer(
            "The same without the spot checks, which can then measure the next version",
            _as_files(partial(run.export_training_set, without_checks=True), f"no-checks-{name}"),
            why_not or (None if others.any() else "Every label so far is a spot check."),
        )


def _why_no_training_set(report: Report) -> str | None:
    if not report.run.dataset.has_inputs:
        return "This run has logged predictions only, and no inputs."
    if not report.progress.labeled:
        return _NO_LABELS
    bugs = report.entries(report.ledger.with_status(Status.BUG))
    has_passes = report.progress.labeled > report.progress.bugs
    if has_passes or any(bug.state.value is not None for bug in bugs):
        return None
    return "The bugs so far were only marked as wrong, so no input has a label."


def _offer_retest(run: Run) -> None:
    def save(path: Path) -> None:
        if retest := run.studies.version():
            retest.sheet.save(path)

    why_not = _damage_in(run, _IN_A_TRAINING_SET)
    if run.studies.result("version") is None:
        why_not = "No new version has been retested yet. Do that on Compare."
    _offer("Each input's outcome in the last retest", _as_sheets(save, "retest"), why_not)


def _offer_reports(run: Run) -> None:
    damage, unmeasured = _damage_in(run, _IN_A_REPORT), False
    has_replay = run.facts.has_truth and run.report(simulated=True).ledger.served
    for simulated in (False, True) if has_replay else (False,):
        slicing = run.slicing(simulated=simulated)
        # Measuring loads the model, which is for a worker to do, and never for a download.
        waits = slicing.has_evidence and not slicing.measured
        unmeasured |= waits
        stem, of = ("simulated-", " of the replayed ground truth") if simulated else ("", "")
        page = {f"{stem}report.html": partial(_report_page, run, simulated)}
        _offer(f"The report{of}, which opens offline and prints", page, damage)
        figures = _as_files(partial(_save_figures, run, simulated), f"{stem}report.json")
        figures[f"{stem}slices.json"] = partial(_slices, run, simulated)
        why_not = "They wait for the inputs to be measured for slices." if waits else None
        _offer(f"The report's figures{of}, and the slices alone", figures, damage or why_not)
    if unmeasured and not damage:
        ensure_job(run, "traits")


def _report_page(run: Run, simulated: bool) -> bytes:
    return report_page(run.slicing(simulated=simulated), measure=False)


def _save_figures(run: Run, simulated: bool, path: Path) -> None:
    save_report(_slicing(run, simulated), path)


def _slices(run: Run, simulated: bool) -> bytes:
    return json.dumps([each.figures() for each in _slicing(run, simulated).find()]).encode()


def _slicing(run: Run, simulated: bool) -> Slicing:
    """If the first bugs came after the page was drawn, a worker still has to measure the inputs."""
    return Slicing(run.report(simulated=simulated), partial(run.jobs.ensure_attributes, here=False))


def _damage_in(run: Run, parts: set[Part]) -> str | None:
    return next((str(each) for each in run.damage() if each.part in parts), None)


def _as_sheets(save: Callable[[Path], object], stem: str) -> dict[str, Callable[[], bytes]]:
    return _as_files(save, f"{stem}.csv", f"{stem}.jsonl")


def _as_files(save: Callable[[Path], object], *names: str) -> dict[str, Callable[[], bytes]]:
    """Return, for each file name, a function that gives what `save` writes under it."""

    def content(name: str) -> bytes:
        with tempfile.TemporaryDirectory() as scratch:
            save(path := Path(scratch, name))
            return path.read_bytes()

    return {name: partial(content, name) for name in names}


def _offer(about: str, files: Mapping[str, Callable[[], bytes]], why_not: str | None) -> None:
    words, buttons = st.columns([3, 2], vertical_alignment="center", gap="xsmall")
    with words.container(gap=None):
        st.text(about)
        if why_not:
            muted(why_not)
    row = buttons.container(horizontal=True, gap="xsmall")
    for name, content in files.items():
        row.download_button(
            name, content, name, on_click="ignore", disabled=bool(why_not), width="stretch"
        )
