"""Asking a run's second opinions, and preparing the learning queue from them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from certpri_core.jobs.handlers.run_model import open_model
from certpri_core.rankers.active.build_signals import build_signals
from certpri_core.rankers.active.ensemble_features import write_advice
from certpri_core.rankers.context import Panel
from certpri_core.rankers.ensemble.collect_opinions import take_poll
from certpri_core.rankers.opinions import POLL, Poll
from certpri_core.rankers.registry import rank_scores, uses_opinions
from certpri_core.scoring.job_setup import Opened
from certpri_core.store.atomic_files import sync_folder
from certpri_core.store.opinion_files import kept_sources, list_sources, listed_entries
from certpri_core.store.score_table import set_scores
from certpri_core.store.stored_run import StoredRun
from certpri_core.utils.progress_callback import Report


def queue_unprepared(run: StoredRun) -> bool:
    """Return whether the run still lacks its second opinions or its queue features."""
    polled = listed_entries(run.files) or uses_opinions(run.settings.ranking.method)
    return _lacks_signals(run) or bool(polled and not run.files.has_result(POLL))


def prepare_queue(run: StoredRun, opened: Opened, table: np.ndarray, report: Report) -> None:
    """Compute whatever is missing of the run's second opinions and queue features.

    An opinion may be added meanwhile. That job saves its opinions and then looks for the features,
    and this one does the reverse, so the later of the two always sees both.
    """
    files, learning = run.files, _lacks_signals(run)
    if saved := files.result(POLL):
        opened = replace(opened, panel=Panel(heard=Poll.of(saved).opinions))
    context = opened.context(table["record"], report)
    poll = take_poll(context)
    if not files.has_result(POLL):
        files.save_result(POLL, **poll.arrays())
    if learning:
        build_signals(context, files.signals)
        latest = Poll.of(files.result(POLL) or poll.arrays())
        if not np.array_equal(latest.consensus, poll.consensus, equal_nan=True):
            write_advice(latest, context.scores, files.signals)
        sync_folder(files.signals)


def change_opinions(
    run: StoredRun, report: Report, added: Sequence[dict[str, Any]] = (), removed: str = ""
) -> None:
    """Add or remove opinions. A new one is kept only once it has answered for every input."""
    files, table, saved = run.files, run.table(), run.files.result(POLL)
    gone = {removed, *(entry["key"] for entry in added)}  # a retry may find them there
    entries = [entry for entry in listed_entries(files) if entry["key"] not in gone]
    keys = {"", *(entry["key"] for entry in entries)}
    heard = [each for each in Poll.of(saved).opinions if each.source in keys] if saved else []
    asked = kept_sources(files, [*([] if saved else entries), *added])
    context = open_model(run, report).with_opinions(asked, heard).context(table["record"], report)
    poll = take_poll(context)
    files.save_result(POLL, **poll.arrays())
    if files.signals.exists():
        write_advice(poll, context.scores, files.signals)
    if uses_opinions(method := run.settings.ranking.method):
        table = table.copy()
        set_scores(table, rank_scores(method, context))
        files.publish(table)
    list_sources(files, [*entries, *added])


def _lacks_signals(run: StoredRun) -> bool:
    return run.policy().order == "learning" and not run.files.signals.exists()
