"""Decide which class a label such as 1 or 10 stands for, since not all labels count from 0."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from certpri_core.annotations.labels.class_lists import read_classes
from certpri_core.annotations.labels.label_arrays import class_numbers_in
from certpri_core.annotations.labels.raw_labels import AmbiguousLabels, RawLabels
from certpri_core.annotations.text_labels import FOLDER_NAMES
from certpri_core.errors import InputError, warning
from certpri_core.options.data_options import DataOptions
from certpri_core.tasks import Task
from certpri_core.tasks.label_formats import class_finder
from certpri_core.utils.phrases import listing

Order = list[str]  # the number that stands for each of the model's classes
Predict = Callable[[np.ndarray], np.ndarray]  # the predictions for some inputs, as labels
Judge = Callable[[dict[str, Order]], str | None]  # picks the reading that predictions support
_SAMPLE = 200
_SIGMAS = 2.5
_FEWEST = 4
_WORDING = {
    "indices": "as indices from 0",
    "from-1": "as the model's classes in rising order",
    "text-order": "sorted as text, as ImageFolder does",
}


def choose_label_order(
    raw: Sequence[RawLabels], task: Task, options: DataOptions, judge: Judge | None
) -> tuple[Order | None, list[str]]:
    """Return the number of each class, or None if the labels are indices or names, and notes.

    With no `judge`, nothing depends on the labels, so the user is asked nothing.
    """
    numeric = [
        (each, found)
        for each in raw
        if (found := class_numbers_in(each, task)) and max(found) >= len(each.own_names or ())
        if not (each.rows and any(each.rows.names))
    ]
    seen = {number for _, found in numeric for number in found}
    asked, count, find = options.label_numbers, task.n_outputs, class_finder(task.class_names)
    if asked == "auto" and all(find(str(number)) is not None for number in seen):
        return None, []
    if asked == "indices":
        return list(map(str, range(count))), []
    # A class list already gives the model's order.
    in_folders = not options.classes and any(each.origin == FOLDER_NAMES for each, _ in numeric)
    readings = _readings(seen, count, in_folders=in_folders or asked == "text-order")
    origin = numeric[0][0].origin if numeric else ""
    if asked in readings:
        return readings[asked], []
    if asked != "auto":
        raise InputError(
            f"The labels {listing(sorted(seen))} in {origin} do not fit the model's {count:,} "
            f"classes with --label-numbers {asked}. List them in its order (--classes)."
        )
    listed = options.classes
    if "from-1" in readings and listed and read_classes(Path(listed), options).first == 1:
        return readings["from-1"], [f"{_note(origin, 'from-1', readings)}, as in the class list."]
    if "indices" not in readings and sum(each.count for each, _ in numeric) < _FEWEST:
        return None, []  # one of so few could be a slip
    return _choose_reading(_distinct(readings, seen), seen, origin, judge)


def _choose_reading(
    readings: dict[str, Order], seen: set[int], origin: str, judge: Judge | None
) -> tuple[Order | None, list[str]]:
    if list(readings) == ["from-1"]:
        order, note = readings["from-1"], f"{_note(origin, 'from-1', readings)}."
        if len(seen) > len(order) / 2:
            return order, [note if len(seen) == len(order) else warning(note)]
    if len(readings) < 2 or judge is None:
        return None, []
    if chosen := judge(readings):
        reason = "since the model's predictions agree with that. --label-numbers overrules it."
        note = warning(f"{_note(origin, chosen, readings)}, {reason}")
        return (None, []) if chosen == "indices" else (readings[chosen], [note])
    if "text-order" in readings:
        ways = (
            f"{_WORDING[name]} ({_first_few(o)}: --label-numbers {name})"
            for name, o in readings.items()
        )
        raise AmbiguousLabels(
            f"The numbers in {origin} could be read {' or '.join(ways)}, and the model's "
            "predictions do not tell. Set the one that it was trained with."
        )
    doubt = f"No label in {origin} is 0. They are read {_WORDING['indices']}; if they count from 1,"
    is_doubtful = 1 in seen and len(seen) > 1
    return None, [warning(f"{doubt} set --label-numbers from-1.")] if is_doubtful else []


def _note(origin: str, name: str, readings: dict[str, Order]) -> str:
    return f"The numbers in {origin} are read {_WORDING[name]} ({_first_few(readings[name])})"


def _readings(seen: set[int], count: int, *, in_folders: bool) -> dict[str, Order]:
    ranges = {"indices": range(count), "from-1": range(1, count + 1)}
    fitting = {name: list(each) for name, each in ranges.items() if all(n in each for n in seen)}
    if in_folders and len(seen) == count and not fitting:
        fitting["from-1"] = sorted(seen)
    readings = {name: list(map(str, numbers)) for name, numbers in fitting.items()}
    if in_folders and readings:
        readings["text-order"] = sorted(next(iter(readings.values())))
    return readings


def _distinct(readings: dict[str, Order], seen: set[int]) -> dict[str, Order]:
    """Keep only the first of any readings that give these labels the same classes."""
    found: dict[tuple[int, ...], str] = {}
    for name, order in readings.items():
        places = {int(number): at for at, number in enumerate(order)}
        found.setdefault(tuple(places[number] for number in sorted(seen)), name)
    return {name: readings[name] for name in found.values()}


def _first_few(order: Order) -> str:
    return ", ".join(order[:4]) + (", …" if len(order) > 4 else "")


def best_supported_reading(
    truths: dict[str, np.ndarray], task: Task, predict: Predict
) -> str | None:
    """Return the reading under which the model errs clearly least, by a sign test, or None.

    It must be right about several classes: a model that always says one class favours any
    reading that gives that class to the commonest label.
    """
    arrays = [truth.reshape(len(truth), -1) for truth in truths.values()]
    differs = np.any([(each != arrays[0]).any(axis=1) for each in arrays[1:]], axis=0)
    inputs = np.flatnonzero(differs & np.all([task.is_known(each) for each in arrays], axis=0))
    if not len(inputs):
        return None
    inputs = np.sort(np.random.default_rng(0).permutation(inputs)[:_SAMPLE])
    predicted = predict(inputs)
    errors = {name: task.judge_all(predicted, truth[inputs])[0] for name, truth in truths.items()}
    best = min(errors, key=lambda name: errors[name].sum())
    for name in errors.keys() - {best}:
        wins, losses = errors[best] < errors[name], int((errors[best] > errors[name]).sum())
        is_clear = wins.sum() - losses > _SIGMAS * math.sqrt(wins.sum() + losses)
        if not is_clear or len(np.unique(predicted[wins], axis=0)) < 2:
            return None
    return best
