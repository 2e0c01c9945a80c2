"""What a lead does with a run's slices: find them, confirm them, and export their members."""

import os
import tempfile
import threading
from collections.abc import Callable, Hashable, Iterator
from pathlib import Path
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from certpri_core.analysis.slices.attributes.attribute_table import (
    Source,
    Traits,
    open_traits,
    version_of,
)
from certpri_core.analysis.slices.attributes.metadata_attributes import store_metadata
from certpri_core.analysis.slices.beam_search import FEWEST_BUGS
from certpri_core.analysis.slices.confirmation import MEMBERS, start_trial, trials_of
from certpri_core.analysis.slices.found_slices import Slice, find_slices
from certpri_core.errors import InputError
from certpri_core.labeling.export_files import Sheet
from certpri_core.labeling.report import Report
from certpri_core.labeling.verdict import Status
from certpri_core.options.data_options import DataOptions
from certpri_core.store.stored_run import StoredRun
from certpri_core.store.uploads import Upload, is_path, save_in_memory
from certpri_core.utils.progress_callback import Report as Watcher
from certpri_core.utils.progress_callback import silent

_MEMBER_COLUMNS = "rank id predicted predicted_name confidence status label label_name"
_INPUTS_A_LABEL_OF_LAG = 20_000

T = TypeVar("T")
_kept: WeakKeyDictionary[Any, tuple[Hashable, Any]] = WeakKeyDictionary()
_one_search_at_a_time = threading.RLock()


class Slicing:
    """The slices of a queue at the moment of its report."""

    def __init__(self, report: Report, measure: Callable[[Watcher], None]) -> None:
        """`measure` returns once the inputs' attributes are stored, measuring them if need be."""
        self.report, self._run, self._measure = report, report.run, measure

    @property
    def has_evidence(self) -> bool:
        return int(np.count_nonzero(self.report.ledger.status == Status.BUG)) >= FEWEST_BUGS

    @property
    def measured(self) -> bool:
        """Whether the job that measures the inputs has run. It is needed once."""
        return self._run.files.attributes.exists()

    def find(self, progress: Watcher = silent, *, roughly: bool = False) -> list[Slice]:
        """Worst first. The first call that has bugs to go by measures the inputs.

        `roughly` is for a page that redraws at every label: a large run's slices may then lag.
        """
        if not self.has_evidence:
            return []
        self._measure(progress)
        report, ledger = self.report, self.report.ledger
        with report.queue.rows() as rows:
            trials = trials_of(rows)
        stamp: Hashable = report.stamp
        lag = len(ledger.status) // _INPUTS_A_LABEL_OF_LAG
        if roughly and lag and not any(trial.waiting(ledger) for trial in trials):
            answered = np.count_nonzero(ledger.status != Status.UNLABELED)
            stamp = answered // lag, ledger.corrections, "roughly"
        stamp = stamp, len(trials), version_of(self._run.files)
        return list(_cached(report.queue, stamp, lambda: find_slices(report, self.traits)))

    def confirm(self, found: Slice, count: int = MEMBERS) -> int:
        """Put `count` random members at the head of the queue. Returns how many inputs were sent.

        If the run has too few random labels to compare with, some other inputs go along.
        """
        self._check(found)
        with self.report.queue.change() as change:
            return start_trial(change, found.members, found.rule, found.rivals, count)

    def members(self, found: Slice) -> Sheet:
        """Every member by rank, labeled or not."""
        self._check(found)
        named = self.report.task.class_names
        columns = [name for name in _MEMBER_COLUMNS.split() if named or not name.endswith("_name")]
        return Sheet(columns, self._member_rows(found))

    def export(self, found: Slice, path: str | os.PathLike[str]) -> int:
        """CSV, or JSON Lines if the name ends in .jsonl. Returns the number of rows."""
        return self.members(found).save(path)

    @property
    def traits(self) -> Traits:
        files = self._run.files
        return _cached(self._run, version_of(files), lambda: open_traits(files))

    def searched(self) -> dict[Source, list[str]]:
        """The names of the traits that rules may use."""
        names = {s: [t.name for t in self.traits.all if t.source == s] for s in Source}
        return {source: found for source, found in names.items() if found}

    def _check(self, found: Slice) -> None:
        if not isinstance(found, Slice) or found.run_id != self._run.id:
            raise InputError(f"{found!r} is not a slice of this run. Take one from run.slices().")

    def _member_rows(self, found: Slice) -> Iterator[dict[str, Any]]:
        report, indices = self.report, np.flatnonzero(found.members)
        for entry in report.entries(indices[np.argsort(report.table["rank"][indices])]):
            label = None if entry.state is None else entry.state.value
            yield {
                "rank": entry.rank,
                "id": entry.id,
                "predicted": entry.predicted,
                "predicted_name": report.task.name_cell(entry.predicted),
                "confidence": entry.confidence,
                "status": entry.status.name.lower(),
                "label": label,
                "label_name": report.task.name_cell(label),
            }


def add_metadata(run: StoredRun, source: Any, encoding: str | None, decimal: str) -> list[str]:
    """From a file, an upload or a DataFrame. Returns notes on how it was read."""
    run.table()  # refuses until the inputs are prepared
    with tempfile.TemporaryDirectory() as scratch:
        if isinstance(source, Upload):
            source = source.save(Path(scratch))
        elif not is_path(source):
            source = save_in_memory("metadata", source, Path(scratch))
        options = DataOptions(
            encoding=encoding, decimal=decimal, id_column=run.settings.data.id_column
        )
        return store_metadata(run.files, run.dataset, Path(source), options)


def _cached(owner: Any, stamp: Hashable, make: Callable[[], T]) -> T:
    with _one_search_at_a_time:
        if owner not in _kept or _kept[owner][0] != stamp:
            _kept[owner] = stamp, make()
        return _kept[owner][1]
