"""Collect a table's ids and labels while a data form goes through its rows."""

from collections.abc import Sequence
from dataclasses import replace

from certpri_core.annotations.labels.one_hot_columns import binary_columns
from certpri_core.annotations.text_labels import TextLabels
from certpri_core.datasets.prepared.dataset import Request
from certpri_core.datasets.prepared.input_ids import write_ids
from certpri_core.datasets.sources.column_roles import Roles
from certpri_core.errors import InputError
from certpri_core.io.tables.formula_guard import unescape_formula
from certpri_core.io.tables.row_source import INDEX
from certpri_core.io.tables.table_file import Chunk, Table
from certpri_core.utils.phrases import listing, quoted


def with_leftover_truth(table: Table, roles: Roles, request: Request) -> Roles:
    """Take the one column left beside a text or a file as the truth, or several of 0 and 1."""
    if roles.truth or request.options.truth_column is not None:
        return roles
    left = [at for at in roles.inputs if at not in table.embedded]
    truth = left if len(left) == 1 else binary_columns(table, left)
    if left and not truth and not request.options.truth:
        names = listing(table.columns[at] for at in left)
        request.note(f"If one of {names} is the ground truth, name it (--truth-column).")
    return replace(roles, truth=truth)


class IdAndLabelCollector:
    def __init__(self, table: Table, id_column: int | None, label_columns: Sequence[int]) -> None:
        self._table, self._id, self._label_columns = table, id_column, label_columns
        self.ids: list[str] = []
        self.labels: list[str] = []
        self._spellings: dict[str, str] = {}

    def add(self, chunk: Chunk) -> None:
        if self._id is not None:
            self.ids += map(_plain_id, chunk.columns[self._id])
        if self._label_columns:
            labels = self._table.label_cells(chunk, self._label_columns)
            self.labels += (self._spellings.setdefault(label, label) for label in labels)

    def keep(self, roles: Roles, request: Request) -> None:
        if roles.id is not None:
            column = quoted(self._table.columns[roles.id])
            origin = f"The column {column} of {self._table.name}"
            try:
                write_ids(request.folder, self.ids, origin)
                source = "the frame's index" if INDEX in column else f"the column {column}"
                request.note(f"The ids come from {source}.")
            except InputError:
                if roles.id_is_certain:
                    raise
                request.note(f"{origin} repeats or lacks ids. It is left out; ids count the rows.")
        self.write_truth(roles, request)

    def write_truth(self, roles: Roles, request: Request) -> None:
        if not roles.truth:
            return
        table = self._table
        labels = TextLabels.of(self.labels, table.notations(self._label_columns))
        if names := table.class_names.get(roles.truth[0]):
            request.manifest.class_names = names
        origin = f"the column {listing(labels.columns)} of {table.name}"
        request.write_truth(labels, origin, asked=roles.truth_asked)


def _plain_id(cell: str) -> str:
    """Unwrap an id that Excel wrote as ="007" to keep its leading zeros."""
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else unescape_formula(cell)
