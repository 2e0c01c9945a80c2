"""Copy a file of labels with some of them changed, each spelled as that file spells labels."""

from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from certpri_core.annotations.labels.label_arrays import (
    class_numbers_in,
    column_order,
    labels_by_input,
    to_label_array,
)
from certpri_core.annotations.labels.label_cells import multi_hot_rows
from certpri_core.annotations.labels.raw_labels import RawLabels
from certpri_core.annotations.text_labels import TRUTH_KEYS, TextLabels
from certpri_core.errors import InputError
from certpri_core.io.array_files import Npz, is_single_array
from certpri_core.io.streams import first_bytes
from certpri_core.io.tables.cell_editor import copy_with_changes
from certpri_core.io.tables.formula_guard import escape_formula
from certpri_core.io.tables.table_file import CELL_GAP
from certpri_core.options.data_options import DataOptions
from certpri_core.tasks import Task
from certpri_core.tasks.label_formats import NO_CLASS
from certpri_core.tasks.typed_numbers import exact_number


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

    def copy(self, path: Path, target: Path, labels: np.ndarray) -> bool:
        """Write a copy that holds `labels`, one an input. Return whether it reads back as them."""
        try:
            raw = self._load(path)
            old = to_label_array(raw, self._task, self._options, self._order)
            new = labels if raw.rows is None else labels[raw.rows.indices]
            changed = np.flatnonzero(self._differs(old, new) & self._task.is_known(new))
            if raw.rows is None:
                _edit_array(path, target, lambda saved: self._array(saved, raw, old, new, changed))
            else:
                texts, line_of = raw.rows.labels, raw.rows.line_of
                spell = self._speller(raw, texts, old)
                changes = {line_of(at): spell(new[at]) for at in changed.tolist()}
                copy_with_changes(path, target, self._options, list(texts.columns), changes)
            raw = self._load(target)
            found = to_label_array(raw, self._task, self._options, self._order)
            found = labels_by_input(raw.rows, found, self._task, len(labels)) if raw.rows else found
        except (InputError, LookupError, TypeError, ValueError, AttributeError):
            return False
        return not self._differs(found, labels).any()

    def _differs(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """A file of float32 keeps only so many digits."""
        is_same = np.isclose(first, second, rtol=1e-7 * (not self._task.has_classes), atol=0)
        is_same = is_same.reshape(len(first), -1).all(axis=1)
        return ~is_same & (self._task.is_known(first) | self._task.is_known(second))

    def _array(
        self, saved: np.ndarray, raw: RawLabels, old: np.ndarray, new: np.ndarray, rows: np.ndarray
    ) -> np.ndarray:
        if isinstance(raw.labels, TextLabels):
            spell, cells = self._speller(raw, raw.labels, old), saved.astype(object).ravel()
            cells[rows] = [spell(new[at])[0] for at in rows]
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

    def _speller(
        self, raw: RawLabels, texts: TextLabels, old: np.ndarray
    ) -> Callable[[np.ndarray], list[str]]:
        """Return a function from a label to its cells. Where the file has it, they are copied."""
        task, columns = self._task, list(texts.columns)
        firsts = np.unique(texts.codes, return_index=True)[1]
        by_use = firsts[np.argsort(texts.tallies, kind="stable")]
        usual = {old[at].tobytes(): texts.texts[texts.codes[at]] for at in by_use}
        marks = Counter(mark for text in texts.texts for mark in ("|", ";", ",") if mark in text)
        gap = max(marks, key=marks.__getitem__) if marks and task.has_classes else "|"
        has_flags = task.has_classes and multi_hot_rows(texts, task.n_outputs) is not None
        name = self._number if class_numbers_in(raw, task) else task.class_name

        def spell(label: np.ndarray) -> list[str]:
            if (text := usual.get(label.astype(old.dtype).tobytes())) is not None:
                return text.split(CELL_GAP) if text else [""] * len(columns)
            if not task.has_classes:
                is_comma = any(each.mark == "comma" for each in texts.columns.values())
                cells = [exact_number(x).replace(".", ",."[not is_comma]) for x in label]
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
