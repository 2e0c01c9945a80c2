"""`Slicing`, which finds a run's slices, confirms them and exports their members."""

import os
import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from certpri_core.analysis.slices.attributes.attribute_table import (
    AttributeTable,
    Source,
    open_attributes,
    version_of,
)
from certpri_core.analysis.slices.attributes.metadata_attributes import store_metadata
from certpri_core.analysis.slices.beam_search import MIN_BUGS
from certpri_core.analysis.slices.confirmation import MEMBERS, confirmations_of, start_confirmation
from certpri_core.analysis.slices.found_slices import Slice, find_slices
from certpri_core.annotations.metadata import Metadata, read_metadata
from certpri_core.errors import InputError
from certpri_core.labeling import exports
from certpri_core.labeling.export_files import Sheet
from certpri_core.labeling.queue_report import Report
from certpri_core.labeling.verdict import Status
from certpri_core.options.data_options import DataOptions
from certpri_core.store.deleted_runs import notices_deletion
from certpri_core.store.given_tables import as_table_file
from certpri_core.store.stored_run import StoredRun
from certpri_core.utils.progress_callback import ProgressCallback, silent

_INPUTS_PER_LABEL_OF_LAG = 20_000

T = TypeVar("T")
_kept: WeakKeyDictionary[Any, tuple[Hashable, Any]] = WeakKeyDictionary()
_one_search_at_a_time = threading.RLock()


@notices_deletion("_run")
class Slicing:
    """A run's slices, by the labels that it had when `Run.slicing` made this object."""

    def __init__(self, report: Report, measure: Callable[[ProgressCallback], None]) -> None:
        """`measure` returns once the inputs' attributes are stored, measuring them if need be."""
        self.report, self._run, self._measure = report, report.run, measure

    @property
    def has_evidence(self) -> bool:
        """Whether enough bugs are known to search for slices."""
        return int(np.count_nonzero(self.report.ledger.status == Status.BUG)) >= MIN_BUGS

    @property
    def measured(self) -> bool:
        """Whether the inputs' attributes have been measured. That is needed once."""
        return self._run.files.attributes.exists()

    def find(self, progress: ProgressCallback = silent, *, roughly: bool = False) -> list[Slice]:
        """Search for slices. The first call with enough bugs measures the inputs' attributes.

        Args:
            progress: A function of (stage, done, total) that is called while they are measured.
            roughly: Let a large run's slices lag by a few labels, for a page that redraws often.

        Returns:
            The slices, worst first. There are none until three bugs are known.

        Example:
            >>> run.slicing().find()
            []
        """
        if not self.has_evidence:
            return []
        self._measure(progress)
        report, ledger = self.report, self.report.ledger
        with report.queue.rows() as rows:
            confirmations = confirmations_of(rows)
        stamp: Hashable = report.stamp
        lag = len(ledger.status) // _INPUTS_PER_LABEL_OF_LAG
        if roughly and lag and not any(each.waiting(ledger) for each in confirmations):
            answered = np.count_nonzero(ledger.status != Status.UNLABELED)
            stamp = answered // lag, ledger.corrections, "roughly"
        stamp = stamp, len(confirmations), version_of(self._run.files)
        return list(_cached(report.queue, stamp, lambda: find_slices(report, self.traits)))

    def confirm(self, found: Slice, count: int = MEMBERS) -> int:
        """Start a slice's confirmation, by putting random members at the head of the queue.

        Args:
            found: One of this run's slices.
            count: The number of members to draw, from 1 to 1,000.

        Returns:
            The number of inputs sent. It includes some non-members if the run has too few random
            labels to compare with, and is 0 while the slice's last confirmation awaits labels.

        Example:
            >>> sent = [run.slicing().confirm(found) for found in run.slices()[:3]]
        """
        self._check(found)
        with self.report.queue.change() as change:
            return start_confirmation(change, found.members, found.rule, found.rivals, count)

    def members(self, found: Slice) -> Sheet:
        """Return a row for every member of a slice, labeled or not, by rank."""
        self._check(found)
        return exports.members(self.report, np.flatnonzero(found.members))

    def export(self, found: Slice, path: str | os.PathLike[str]) -> int:
        """Write every member of a slice, labeled or not, to a file.

        Args:
            found: One of this run's slices.
            path: The file to write. It is JSON Lines if its name ends in `.jsonl`, and else CSV.

        Returns:
            The number of rows written.

        Example:
            >>> for place, found in enumerate(run.slices(), 1):
            ...     rows = run.slicing().export(found, f"slice-{place}.csv")
        """
        return self.members(found).save(path)

    @property
    def traits(self) -> AttributeTable:
        """The attributes of every input."""
        files = self._run.files
        return _cached(self._run, version_of(files), lambda: open_attributes(files))

    def measured_traits(self, progress: ProgressCallback = silent) -> AttributeTable:
        """Return `traits`, and measure them first if need be."""
        self._measure(progress)
        return self.traits

    def searched(self) -> dict[Source, list[str]]:
        """Return the names of the attributes that rules may use, by their source."""
        names = {s: [t.name for t in self.traits.all if t.source == s] for s in Source}
        return {source: found for source, found in names.items() if found}

    def _check(self, found: Slice) -> None:
        if not isinstance(found, Slice) or found.run_id != self._run.id:
            raise InputError(f"{found!r} is not a slice of this run. Take one from run.slices().")


def add_metadata(run: StoredRun, source: Any, **options: Any) -> list[str]:
    """Store metadata from a file, an upload or a DataFrame, and return notes on how it was read."""
    return store_metadata(run.files, metadata_for(run, source, **options))


def metadata_for(run: StoredRun, source: Any, **options: Any) -> Metadata:
    run.table()  # refuses until the inputs are prepared
    with as_table_file(source, "metadata") as path:
        id_column = run.settings.data.id_column
        return read_metadata(path, run.dataset, DataOptions(id_column=id_column, **options))


def _cached(owner: Any, stamp: Hashable, make: Callable[[], T]) -> T:
    with _one_search_at_a_time:
        if owner not in _kept or _kept[owner][0] != stamp:
            _kept[owner] = stamp, make()
        return _kept[owner][1]
