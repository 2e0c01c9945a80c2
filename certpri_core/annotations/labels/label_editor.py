"""Copy a file of labels with some of them changed, each spelled as that file spells labels."""

import re
from collections import Counter
from collections.abc import Callable
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from certpri_core.annotations.labels.label_arrays import (
    class_numbers_in,
    column_order,
    labels_by_input,
    to_label_array,
)
from certpri_core.annotations.labels.label_cells import holds_sets, multi_hot_rows
from certpri_core.annotations.labels.label_rows import LabelRows
from certpri_core.annotations.labels.raw_labels import RawLabels
from certpri_core.annotations.reader.headings import own_key
from certpri_core.annotations.text_labels import TRUTH_KEYS, TextLabels
from certpri_core.errors import InputError, warning
from certpri_core.io.array_files import Npz, is_single_array
from certpri_core.io.streams import first_bytes
from certpri_core.io.tables.cell_editor import copy_with_changes
from certpri_core.io.tables.formula_guard import escape_formula
from certpri_core.io.tables.number_formats import is_number
from certpri_core.options.data_options import DataOptions
from certpri_core.tasks import Task
from certpri_core.tasks.label_formats import NO_CLASS, normalized_name
from certpri_core.utils.phrases import counted, listing

FLOAT32 = 1e-7  # a file may keep no more digits than this
# The headings of other spellings of the label. One such as `old_label` is somebody's record.
_SPELLING = re.compile(r"(label|class|target|category)(_(names?|text|str|ids?|index|idx|code))?")


class LabelEditor:
    """`load` reads a file as the run read its labels. `order` is the dataset's `label_order`."""

    def __init__(
        self,
        load: Callable[[Path], RawLabels],
        task: Task,
        options: DataOptions,
        order: list[str] | None,
    ) -> None:
        self._load, self._task, self._options, self._order = load, task, options, order

    def copy(self, path: Path, target: Path, labels: np.ndarray) -> list[str] | None:
        """Write a copy that holds `labels`, one an input, and return notes on it.

        Return None if the copy cannot be made, or does not read back as those labels.
        """
        try:
            return self._copy(path, target, labels)
        except (InputError, LookupError, TypeError, ValueError, AttributeError):
            return None

    def _copy(self, path: Path, target: Path, labels: np.ndarray) -> list[str] | None:
        task, raw, notes = self._task, self._load(path), []
        old = to_label_array(raw, task, self._options, self._order)
        new = labels if raw.rows is None else labels[raw.rows.indices]
        changed = np.flatnonzero(self._differs(old, new) & task.is_known(new))
        if raw.rows is None:
            _edit_array(path, target, lambda saved: self._array(saved, raw, old, new, changed))
        else:
            notes = self._edit_table(
                path, target, raw, raw.rows, old, {at: new[at] for at in changed.tolist()}
            )
            no_row = np.setdiff1d(np.flatnonzero(task.is_known(labels)), raw.rows.indices)
            if len(no_row):
                labels, count = task.blanked(labels, no_row), counted(len(no_row), "reviewed input")
                notes.append(warning(f"{path.name} has no row for {count}. See the corrections."))
        raw = self._load(target)
        found = to_label_array(raw, task, self._options, self._order)
        is_changed = self._differs(found, old)[changed].all()
        found = labels_by_input(raw.rows, found, task, len(labels)) if raw.rows else found
        return notes if is_changed and not self._differs(found, labels, FLOAT32).any() else None

    def _edit_table(
        self,
        path: Path,
        target: Path,
        raw: RawLabels,
        rows: LabelRows,
        old: np.ndarray,
        new: dict[int, np.ndarray],
    ) -> list[str]:
        """Another spelling of the label, such as `label_name`, changes with it."""
        task, usual = self._task, _usual_rows(rows.labels, old)
        alike = self._following(rows, old) if task.has_classes else {}
        twins = {name: is_n for name, is_n in alike.items() if _SPELLING.fullmatch(own_key(name))}
        spell = self._speller(raw, rows.labels)

        def change(label: np.ndarray) -> int | list[str]:
            if (like := usual.get(label.astype(old.dtype).tobytes())) is not None:
                return rows.line_of(like)
            members = task.members(task.plain(label))
            names = (
                self._number if is_numbered else task.class_name for is_numbered in twins.values()
            )
            return [*spell(label), *("|".join(map(name, members)) for name in names)]

        changes = {rows.line_of(at): change(label) for at, label in new.items()}
        columns = [*rows.labels.columns, *twins]
        notes = copy_with_changes(path, target, self._options, columns, changes)
        if changes and twins:
            notes.append(f"Changed along with the label: {listing(twins)}.")
        if changes and (left := [name for name in alike if name not in twins]):
            notes.append(warning(f"These columns still follow the old labels: {listing(left)}."))
        return notes

    def _following(self, rows: LabelRows, labels: np.ndarray) -> dict[str, bool]:
        """Return the columns with one value for each label, and whether those are numbers."""
        known, found = self._task.is_known(labels), {}
        kinds = np.unique(labels[known], axis=0, return_inverse=True)[1].ravel().tolist()
        for name, cells in rows.alongside().items():
            own = list(map(normalized_name, compress(cells, known)))
            if len(set(zip(kinds, own, strict=True))) == len(set(kinds)) == len(set(own)):
                found[name] = all(map(is_number, set(own)))
        return found

    def _differs(self, first: np.ndarray, second: np.ndarray, rounding: float = 0) -> np.ndarray:
        is_same = np.isclose(first, second, rtol=rounding, atol=0)
        is_same = is_same.reshape(len(first), -1).all(axis=1)
        return ~is_same & (self._task.is_known(first) | self._task.is_known(second))

    def _array(
        self, saved: np.ndarray, raw: RawLabels, old: np.ndarray, new: np.ndarray, rows: np.ndarray
    ) -> np.ndarray:
        if isinstance(raw.labels, TextLabels):
            spell, cells = self._speller(raw, raw.labels), saved.astype(object).ravel()
            usual = {label: cells[at] for label, at in _usual_rows(raw.labels, old).items()}
            cells[rows] = [
                usual.get(new[at].astype(old.dtype).tobytes()) or spell(new[at])[0] for at in rows
            ]
            return cells.astype(saved.dtype.kind).reshape(saved.shape)
        task, edited = self._task, saved.reshape(len(saved), -1).copy()
        if task.one_class and edited.shape[1] > 1:
            edited[rows] = new[rows, None] == np.arange(task.n_outputs)
        elif task.one_class:
            edited[rows, 0] = [float(self._number(index)) for index in new[rows]]
        else:
            edited = edited if task.has_classes or edited.dtype.kind == "f" else edited * 1.0
            edited[rows] = new[rows]
        return edited.reshape(saved.shape)

    def _speller(self, raw: RawLabels, texts: TextLabels) -> Callable[[np.ndarray], list[str]]:
        """Return a function that gives the cells for a label which the file does not have yet."""
        task, columns = self._task, list(texts.columns)
        marks = Counter(mark for text in texts.texts for mark in ("|", ";", ",") if mark in text)
        gap = max(marks, key=marks.__getitem__) if marks and holds_sets(task) else "|"
        has_flags = task.has_classes and multi_hot_rows(texts, task.n_outputs) is not None
        name = self._number if class_numbers_in(raw, task) else task.class_name

        def spell(label: np.ndarray) -> list[str]:
            if not task.has_classes:
                is_comma = any(each.mark == "comma" for each in texts.columns.values())
                cells = [
                    repr(float(x)).removesuffix(".0").replace(".", ",."[not is_comma])
                    for x in label
                ]
            elif has_flags:
                places = np.arange(task.n_outputs)
                if len(columns) > 1:
                    places = np.argsort(column_order(columns, task, raw, self._options))
                cells = [str(int(at in task.members(task.plain(label)))) for at in places]
            else:
                cells = [escape_formula(name(at)) for at in task.members(task.plain(label))]
            return cells if len(columns) > 1 else [gap.join(cells) or NO_CLASS]

        return spell

    def _number(self, index: int) -> str:
        return self._order[index] if self._order else str(index)


def _usual_rows(texts: TextLabels, labels: np.ndarray) -> dict[bytes, int]:
    """Return, for each label's bytes, a row that spells it in the commonest way."""
    firsts = np.unique(texts.codes, return_index=True)[1]
    by_use = firsts[np.argsort(np.bincount(texts.codes)[texts.codes[firsts]], kind="stable")]
    return {labels[at].tobytes(): at for at in by_use.tolist()}


def _edit_array(path: Path, target: Path, edit: Callable[[np.ndarray], np.ndarray]) -> None:
    with target.open("wb") as file:
        if is_single_array(first_bytes(path)):
            np.save(file, edit(np.load(path)))
            return
        with np.load(path) as saved:
            arrays: dict[str, Any] = dict(saved)
        key = Npz(path).find(*TRUTH_KEYS) or next(iter(arrays))
        arrays[key] = edit(arrays[key])
        np.savez_compressed(file, **arrays)
