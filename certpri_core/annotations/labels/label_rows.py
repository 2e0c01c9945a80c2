"""Read a table of labels, and match its rows to the inputs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from certpri_core.annotations.labels.batch_ids import IdsWithBatches, SentOut, without_numbered
from certpri_core.annotations.labels.one_hot_columns import classes_of_columns
from certpri_core.annotations.reader.classes import NAMED, class_evidence, surest, without_indices
from certpri_core.annotations.reader.headings import (
    declared,
    declares,
    families,
    is_prediction,
    mentions,
    own_key,
)
from certpri_core.annotations.reader.keys import Inputs
from certpri_core.annotations.reader.readings import Candidates, Reading, Roles, find_column
from certpri_core.annotations.reader.table_reader import Purpose, read_table
from certpri_core.annotations.reader.tool_exports import (
    CERTPRI,
    LABEL_STUDIO,
    TASK_DATA,
    Export,
)
from certpri_core.annotations.text_labels import TextLabels
from certpri_core.errors import InputError
from certpri_core.io.tables.columns import Column, ColumnTable
from certpri_core.io.tables.formula_guard import unescape_formula
from certpri_core.io.tables.headers import has_id_name
from certpri_core.io.tables.number_formats import is_missing, parse_binary
from certpri_core.io.tables.table_file import CELL_GAP
from certpri_core.options.data_options import DataOptions
from certpri_core.tasks import Task
from certpri_core.tasks.label_formats import NO_LABEL, WRONG, class_finder, normalized_name
from certpri_core.utils.phrases import listing, quoted


@dataclass
class LabelRows:
    """The rows of a table that name one of the inputs, with their labels as they were written."""

    file: str
    labels: TextLabels
    indices: np.ndarray
    line_of: Callable[[int], int]
    labelers: list[str] = field(default_factory=list)
    names: list[str] = field(default_factory=list)  # from a `label_name` beside the `label`
    predictions: list[str] = field(default_factory=list)  # what the labelers were shown
    skipped: dict[str, int] = field(default_factory=dict)  # the file's other entries, by reason
    notes: list[str] = field(default_factory=list)
    reading: Reading | None = None
    is_asked: bool = False  # whether the user named the label columns
    is_own: bool = False  # whether CertPri exported them
    is_named: bool = False  # whether the labels and the predictions are that export's names
    batch_ids: list[str] = field(default_factory=list)  # of a batch: opaque, or else empty
    # The cells of the other columns whose headings speak of a label, read on demand.
    alongside: Callable[[], dict[str, list[str]]] = dict

    @classmethod
    def of(cls, table: ColumnTable, roles: Roles, indices: np.ndarray) -> "LabelRows":
        rows, line_of = np.flatnonzero(indices >= 0), table.line_of
        labelers = [unescape_formula(x) for c in roles.get("labeler", ()) for x in c.cells(rows)]
        labels = _labels_in(roles["label"], rows)
        return cls(table.name, labels, indices[rows], lambda at: line_of(int(rows[at])), labelers)


def read_label_rows(
    path: Path,
    inputs: Inputs,
    options: DataOptions,
    task: Task,
    setting: str = "",
    sent: SentOut | None = None,
) -> LabelRows:
    """Return a table's labels. With a `setting`, as in `read_table`, they are ground truth."""
    export = Export(bool(setting), task.has_classes and not task.one_class)
    purpose = _Labels(task, options, export, sent)
    if sent:
        inputs = replace(inputs, ids=inputs.ids.with_ids(lambda ids: IdsWithBatches(ids, sent)))
    found = read_table(path, inputs, options, purpose, setting)
    rows = LabelRows.of(found.table, found.roles, found.indices)
    kept, [first, *_] = np.flatnonzero(found.indices >= 0), found.roles["label"]
    if own_key(first.name) == "label" and (names := find_column(found.table, "label_name")):
        rows.names = [] if purpose.is_asked else names.cells(kept)
    others = [c for c in found.table.columns if c not in found.roles["label"]]
    rows.alongside = lambda: {c.name: c.cells(kept) for c in others if speaks_of_label(c.name)}
    rows.is_own = export.tool == CERTPRI
    rows.is_named = rows.is_own and first.name == "label_name"
    if rows.is_named and not purpose.is_asked:
        _check_numbers(found.table)
    if shown := find_column(found.table, "predicted_name" if rows.is_named else "predicted"):
        rows.predictions = shown.cells(kept)
    if sent and (column := sent.id_column(found.table)):
        rows.batch_ids = [cell.strip().lower() for cell in column.cells(kept)]
    elif sent and not rows.is_own and all(at in sent.plain for at in rows.indices.tolist()):
        rows.batch_ids = [""] * len(kept)
    if rows.batch_ids and rows.labelers and export.tool == LABEL_STUDIO:
        rows.labelers = without_numbered(rows.labelers, rows.indices)
    if rows.batch_ids or export.tool not in (None, CERTPRI):  # an empty cell is no empty set there
        rows.labels = replace(rows.labels, texts=[text or NO_LABEL for text in rows.labels.texts])
    export.skipped["are for other inputs"] = len(found.indices) - len(kept)
    rows.skipped, rows.is_asked = dict(+export.skipped), purpose.is_asked
    return replace(rows, notes=found.notes, reading=found.reading)


def _check_numbers(table: ColumnTable) -> None:
    """Raise if someone has changed an export's `label` or `label_name`, and not both.

    Another run may number its classes otherwise, so the file is held only to its own numbers.
    """
    numbers: dict[str, str] = {}
    names: dict[str, str] = {}
    for heading in ("predicted", "label"):
        columns = [c for c in table.columns if c.name in (heading, f"{heading}_name")]
        pairs = list(zip(*map(Column.cells, columns), strict=True)) if len(columns) == 2 else []
        for cells in dict.fromkeys(pairs):
            for number, name in zip(*(cell.split("|") for cell in cells), strict=False):
                name = normalized_name(name)
                if (
                    number.isdecimal()
                    and name
                    and (
                        numbers.setdefault(name, number) != number
                        or names.setdefault(number, name) != name
                    )
                ):
                    raise InputError(
                        f"{table.place_of(pairs.index(cells))} the label {cells[0]} is not "
                        f"{quoted(cells[1])} elsewhere in the file. Correct one of them, or choose "
                        "with --columns label=label or --columns label=label_name."
                    )


def speaks_of_label(heading: str) -> bool:
    is_named = mentions(heading, "label") or own_key(heading).startswith(("is_", "categor"))
    return is_named and not is_prediction(heading)


def _has_other_role(column: Column) -> bool:
    name = column.name
    is_key = column.nameless or has_id_name(name) or declares(name, "id", "aside")
    return is_key or is_prediction(name) or declares(name, "scores", "confidence")


def _labels_in(columns: Sequence[Column], rows: np.ndarray | None = None) -> TextLabels:
    cells = zip(*(column.cells(rows) for column in columns), strict=True)
    texts = [CELL_GAP.join(row) if any(row) else "" for row in cells]
    return TextLabels.of(texts, {column.name: column.notation for column in columns})


class _Labels(Purpose[TextLabels]):
    roles = ("label", "labeler")

    def __init__(
        self, task: Task, options: DataOptions, export: Export, sent: SentOut | None
    ) -> None:
        self._sent = sent
        self._task, self._options, self.export, self.is_asked = task, options, export, False
        self._find = class_finder(task.class_names)
        self.classes = task.class_names if task.one_class else None

    def is_value(self, cell: str) -> bool:
        return self._find(cell) is not None

    def flags(self, table: ColumnTable) -> Roles:
        if self._sent and (roles := self._sent.roles(table)):
            return roles
        names = (self._options.truth_column or "").split(",")
        found = [column for name in names if (column := find_column(table, name.strip()))]
        return {"label": tuple(found)} if len(found) == len(names) else {}

    def readings(self, table: ColumnTable, free: list[Column], given: Roles) -> Candidates[Roles]:
        labeler = given.get("labeler", tuple(declared(free, "labeler")[:1]))
        self.is_asked = bool(given.get("label"))
        free = [
            c
            for c in free
            if c not in labeler and not (self.export.tool and c.name.startswith(TASK_DATA))
        ]
        if not (choices := [given["label"]] if self.is_asked else self._label_columns(free)):
            raise InputError(
                f"{table.name} has no column named 'label', and none of "
                f"{listing(column.name for column in table.columns)} holds labels. Name the one "
                "that does, as in --columns label=NAME."
            )
        return Candidates(
            [{"label": own} | ({"labeler": labeler} if labeler else {}) for own in choices]
        )

    def _label_columns(self, free: list[Column]) -> list[tuple[Column, ...]]:
        task, named, tool = self._task, declared(free, "label"), self.export.tool
        flags = [c for c in free if not c.is_list and None not in map(parse_binary, set(c.sample))]
        titled = [column for column in flags if not column.name.isdecimal()]
        classes = classes_of_columns([column.name for column in titled], task.class_names)
        of_classes = tuple(c for c, index in zip(titled, classes, strict=True) if index is not None)
        if len(of_classes) == len(task.class_names or ()) > 1:
            return [of_classes, *(own for own in self._class_families(flags) if own != of_classes)]
        if tool == CERTPRI:  # a class's name means the same in another run, and its index may not
            return [(named[-1] if self._has_names(named[-1]) else named[0],)]
        others = [column for column in free if column in named or not _has_other_role(column)]
        if task.has_classes:
            fitting = without_indices(surest(others, task, task.class_names))
        else:
            fitting = [column for column in others if column.parts[0].numbers is not None]
        words = [c for c in fitting if class_evidence(c, task, task.class_names) == NAMED]
        # Label Studio sets the answers beside whatever its tasks came with.
        if named and tool != LABEL_STUDIO and (self._could_be(named[0]) or not words):
            is_index = named[0] not in without_indices([named[0], *words])
            return [(column,) for column in (*words[:is_index], named[0])]
        flags = [column for column in flags if column in others]
        if task.has_classes and len(flags) > 1 and not words and self._are_marks(flags, fitting):
            return [tuple(flags)]
        if not task.has_classes and len(fitting) == task.n_outputs:
            return [tuple(fitting)]
        return [
            (column,) for column in fitting or named[:1] or (others if len(others) == 1 else ())
        ]

    def _class_families(self, flags: list[Column]) -> list[tuple[Column, ...]]:
        """Return the sets such as true_cat and true_dog, unless they are a model's."""
        classes = {*range(self._task.n_outputs)}
        return [
            tuple(members)
            for pattern, members in families(flags).items()
            if {*map(self._find, members.values())} == classes and not is_prediction(pattern)
        ]

    def _are_marks(self, flags: list[Column], fitting: list[Column]) -> bool:
        """Whether columns of 0 and 1 are one for each class, though they do not name them all."""
        marks = np.column_stack([[parse_binary(x) == 1 for x in c.cells()] for c in flags])
        is_one_hot = marks.sum(axis=1).max() == 1 and marks.any(axis=0).sum() > 1
        is_one_hot &= len(flags) > 2 or marks.any(axis=1).mean() > 0.9  # or chance explains it
        is_several = not self._task.one_class or len(flags) == self._task.n_outputs > 2
        return set(fitting) <= set(flags) and bool(is_one_hot or is_several)

    def _has_names(self, column: Column) -> bool:
        parts = (part for cell in column.sample for part in cell.split("|"))
        return any(map(self.is_value, parts))

    def _could_be(self, column: Column) -> bool:
        evidence = class_evidence(column, self._task, self._task.class_names)
        return evidence is not None or self._has_names(column) or not column.sample

    def values(self, table: ColumnTable, roles: Roles) -> TextLabels:
        return _labels_in(roles["label"])

    def differing(self, first: TextLabels, second: TextLabels) -> np.ndarray:
        def meanings(labels: TextLabels) -> np.ndarray:
            found = (
                normalized_name(x) if (at := self._find(x)) is None else str(at)
                for x in labels.texts
            )
            return np.array(list(found), object)[labels.codes]

        return meanings(first) != meanings(second)

    def spell(self, values: TextLabels, row: int) -> str:
        text = values.texts[values.codes[row]].replace(CELL_GAP, ", ")
        return "wrong, class unknown" if text == WRONG else repr(text[:80]) if text else "no label"

    def filled(self, values: TextLabels) -> np.ndarray:
        return np.array([not is_missing(text) or self.is_value(text) for text in values.texts])[
            values.codes
        ]


def conflicting_label_error(file: str, line: int) -> InputError:
    return InputError(
        f"Line {line:,} of {file} gives an input a second, different label. Keep one of them."
    )
