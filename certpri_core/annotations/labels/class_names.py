"""What the model's classes are called."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from certpri_core.annotations.annotated_inputs import AnnotatedInputs
from certpri_core.annotations.labels.class_lists import distinct_names, read_class_list
from certpri_core.annotations.labels.label_cells import (
    classes_listed,
    flag_rows,
    holds_sets,
    single_texts,
)
from certpri_core.annotations.labels.raw_labels import Written
from certpri_core.annotations.text_labels import TextLabels
from certpri_core.errors import InputError
from certpri_core.io.tables.number_formats import is_number
from certpri_core.options.data_options import DataOptions
from certpri_core.tasks import Task
from certpri_core.tasks.label_text import class_finder, names_in
from certpri_core.utils.phrases import counted, listing, quoted

NUMBERED_COLUMN = re.compile(r"(?:label|class|target|y|c|column)?[ _]?(\d{1,7})", re.IGNORECASE)


def stated_names(dataset: AnnotatedInputs, options: DataOptions, task: Task) -> list[str] | None:
    """From the class list, the model (whose names the task has), or the data itself."""
    count = task.n_outputs
    if options.classes:
        path = Path(options.classes)
        names = read_class_list(path, options)
        if len(names) != count:
            raise InputError(
                f"{path.name} names {counted(len(names), 'class name')} ({listing(names, 3)}), but "
                f"the model has {count:,} classes. Write one name a line, in the order of the "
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


def found_names(written: Sequence[Written], task: Task) -> tuple[list[str], str] | None:
    """The classes that the labels name, if they are as many as the model's, and their order."""
    for names, order in _candidates(written, task):
        if names and len(names) == task.n_outputs:
            return names, order
    return None


def _candidates(written: Sequence[Written], task: Task) -> Iterator[tuple[list[str] | None, str]]:
    for spaces in (False, True) if holds_sets(task) else (False,):
        counts: Counter[str] = Counter()
        for each in written:
            labels = each.labels
            if not isinstance(labels, TextLabels):
                continue
            if len(labels.columns) > 1 and flag_rows(labels, task.n_outputs) is not None:
                if not any(NUMBERED_COLUMN.fullmatch(c) or is_number(c) for c in labels.columns):
                    yield list(labels.columns), "the order of their columns"
                continue
            if holds_sets(task):
                counts += classes_listed(labels, spaces=spaces)
            else:
                counts += _single_classes(labels)
            yield names_in(counts), "alphabetical order"


def _single_classes(labels: TextLabels) -> Counter[str]:
    counts: Counter[str] = Counter()
    try:
        texts = single_texts(labels)
    except ValueError:
        return counts  # reading them as truth says what is wrong
    for text, count in zip(texts, labels.tallies, strict=True):
        counts[text] += count
    return counts
