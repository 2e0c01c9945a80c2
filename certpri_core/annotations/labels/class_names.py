"""Work out what the model's classes are called."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from certpri_core.annotations.annotated_inputs import AnnotatedInputs
from certpri_core.annotations.labels.class_lists import distinct_names, read_classes
from certpri_core.annotations.labels.label_cells import (
    count_set_members,
    holds_sets,
    multi_hot_rows,
    single_texts,
)
from certpri_core.annotations.labels.one_hot_columns import NUMBERED_COLUMN
from certpri_core.annotations.labels.raw_labels import RawLabels
from certpri_core.annotations.text_labels import TextLabels
from certpri_core.errors import InputError
from certpri_core.io.tables.number_formats import is_number
from certpri_core.options.data_options import DataOptions
from certpri_core.tasks import Task
from certpri_core.tasks.label_formats import BadLabel, class_finder, sorted_class_names
from certpri_core.utils.phrases import counted, listing, quoted


def stated_class_names(
    dataset: AnnotatedInputs, options: DataOptions, task: Task
) -> list[str] | None:
    """Return the names from the class list, or else the model (in `task`), or else the data."""
    count = task.n_outputs
    if options.classes:
        path = Path(options.classes)
        names = read_classes(path, options).names
        if len(names) != count:
            raise InputError(
                f"The class list has {counted(len(names), 'name')} ({listing(names, 3)}), but the "
                f"model has {count:,} classes. Write one name a line, in the order of the "
                "model's outputs, with no title."
            )
        _check_order(path.name, names, task.class_names)
        return distinct_names(names)
    for stated in (task.class_names, dataset.class_names):
        if stated and len(stated) == count:
            return distinct_names(stated)
    return None


def _check_order(file: str, names: list[str], own: Sequence[str] | None) -> None:
    places, indices = list(map(class_finder(own), names)), list(range(len(names)))
    if own and set(places) == set(indices) and places != indices:
        at = next(at for at, place in enumerate(places) if place != at)
        raise InputError(
            f"{file} calls class {at} {quoted(names[at])}, but the model itself calls it "
            f"{quoted(own[at])}. Leave out --classes, or list them in the model's order."
        )


def inferred_class_names(raw: Sequence[RawLabels], task: Task) -> tuple[list[str], str] | None:
    """Return the classes that the labels name, if they are as many as the model's.

    The second result says, for a note, which order they were put in.
    """
    for spaces in (False, True) if holds_sets(task) else (False,):
        counts: Counter[str] = Counter()
        for each in raw:
            labels = each.labels
            if not isinstance(labels, TextLabels):
                continue
            if len(labels.columns) > 1 and multi_hot_rows(labels, task.n_outputs) is not None:
                numbered = any(NUMBERED_COLUMN.fullmatch(c) or is_number(c) for c in labels.columns)
                if not numbered and len(labels.columns) == task.n_outputs:
                    return list(labels.columns), "the order of their columns"
                continue
            if holds_sets(task):
                counts += count_set_members(labels, spaces=spaces)
            else:
                with suppress(BadLabel):  # reading them as ground truth says what is wrong
                    for text, count in zip(single_texts(labels), labels.tallies, strict=True):
                        counts[text] += count
            if (names := sorted_class_names(counts)) and len(names) == task.n_outputs:
                return names, "alphabetical order"
    return None
