"""`Run.imports`, which adds labels from files, lists those imports, and undoes them."""

from dataclasses import replace as changed
from typing import Any

from certpri_core.annotations.labels.imported_labels import read_labels
from certpri_core.labeling.batch_records import batches_of, sent_out
from certpri_core.labeling.import_history import PastImport, imports_of, undo_import
from certpri_core.labeling.import_summary import ImportSummary
from certpri_core.labeling.label_import import store_labels
from certpri_core.labeling.open_run import OpenRun
from certpri_core.options.data_options import DataOptions
from certpri_core.options.fields import check_names
from certpri_core.store.deleted_runs import notices_deletion
from certpri_core.store.given_tables import as_table_file

READING_OPTIONS = ("columns", "label_numbers", "encoding", "decimal")


@notices_deletion("_run")
class Imports:
    """A run's imports of labels, from `Run.imports`."""

    def __init__(self, run: OpenRun) -> None:
        self._run = run

    def add(
        self,
        source: Any,
        *,
        labeler: str = "imported",
        replace: bool = False,
        preview: bool = False,
        **options: Any,
    ) -> ImportSummary:
        """Import all of a table's labels or none, and account for each of its rows.

        The arguments are those of `Run.import_labels`.

        >>> run.imports.add(pd.DataFrame({"id": [7], "label": ["fox"]})).added
        1
        >>> [each.labels for each in run.imports.history()]
        [1]
        >>> run.imports.undo()
        1
        """
        check_names(options, READING_OPTIONS)
        run, queue = self._run, self._run.queue()
        with queue.rows() as rows:
            sent = sent_out(batches_of(rows))
        with as_table_file(source, "labels") as path:
            found = read_labels(path, run.dataset, run.task, DataOptions(**options), sent)
        summary = store_labels(queue, found, labeler, replace=replace, preview=preview)
        return changed(summary, reading=found.reading)

    def history(self) -> list[PastImport]:
        """Return the imports that stored anything, newest first."""
        return imports_of(self._run.queue())

    def undo(self, import_id: str | None = None) -> int:
        """Take back all of an import's labels, by default the latest's, and return their number.

        The answers that it replaced count again, and those given since stay.
        """
        return undo_import(self._run.queue(), import_id)
