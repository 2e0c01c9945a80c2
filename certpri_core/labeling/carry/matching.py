"""Find which inputs and which classes of an earlier run are those of a later one."""

import numpy as np

from certpri_core.datasets.prepared.dataset import Dataset
from certpri_core.errors import InputError, warning
from certpri_core.tasks import Task
from certpri_core.tasks.label_formats import class_finder
from certpri_core.utils.phrases import counted, listing
from certpri_core.utils.progress_callback import ProgressCallback

GONE, CHANGED = -1, -2
_PART = 256


def match_inputs(
    old: Dataset, new: Dataset, indices: np.ndarray, report: ProgressCallback
) -> np.ndarray:
    """Return the new index of each of these old inputs, or GONE or CHANGED."""
    found = np.full(len(indices), GONE)
    for start in range(0, len(indices), _PART):
        own, part = indices[start : start + _PART], found[start : start + _PART]
        ids = old.ids(own)
        exact = zip(ids, new.id_table.find(ids), strict=True)
        places = [new.index_of(name) if at is None else at for name, at in exact]
        part[:] = [GONE if at is None else at for at in places]
        if old.has_inputs and new.has_inputs and len(kept := np.flatnonzero(part >= 0)):
            part[kept[~_are_same(old.contents(own[kept]), new.contents(part[kept]))]] = CHANGED
        report("Matching the inputs", start + len(own), len(indices))
    twice = np.flatnonzero(np.bincount(found[found >= 0]) > 1)  # é, written in both ways
    return np.where(np.isin(found, twice), CHANGED, found)


def row_number_warnings(old: Dataset, new: Dataset) -> list[str]:
    """Without inputs the ids decide alone, and row numbers shift when rows come or go."""
    if (old.has_inputs and new.has_inputs) or len(old) == len(new) or not old.id_matcher().numbered:
        return []
    return [
        warning(
            "The ids are row numbers, and the number of rows has changed. The labels are on the "
            "right inputs only if rows were added or removed at the end."
        )
    ]


def _are_same(old: dict[str, list], new: dict[str, list]) -> np.ndarray:
    """Two models may read different columns of one table, so those that both read decide."""
    shared, count = old.keys() & new.keys(), len(next(iter(old.values())))
    same = np.full(count, 2 * len(shared) > min(len(old), len(new)))
    for name in shared:
        same &= [first == second for first, second in zip(old[name], new[name], strict=True)]
    return same


def match_classes(name: str, old: Task, new: Task) -> tuple[list[int | None], list[str]]:
    """Return the new index of each class of the run `name`, or None, and any warnings."""
    if old.name != new.name or (not old.has_classes and old.n_outputs != new.n_outputs):
        raise InputError(
            f"The labels of {name!r} are for {old.name} with {counted(old.n_outputs, 'output')}, "
            f"and this run is {new.name} with {new.n_outputs:,}. Give it the same task (--task)."
        )
    if not old.has_classes:
        return [], []
    find = class_finder([new.class_name(at) for at in range(new.n_outputs)])
    found = (find(old.class_name(at)) for at in range(old.n_outputs))
    places, notes = [at if at is not None and at >= 0 else None for at in found], []
    is_named = old.class_names and new.class_names
    if not is_named and old.n_outputs == new.n_outputs and not any(places):
        places = list(range(old.n_outputs))
    known = [at for at in places if at is not None]
    if not known or len(set(known)) < len(known):
        theirs, ours = (listing(map(t.class_name, range(t.n_outputs))) for t in (old, new))
        raise InputError(
            f"The run {name!r} has the classes {theirs}, and this one {ours}. Labels are matched "
            "by name, so name them alike (--classes, or certpri classes)."
        )
    if not is_named and (old.class_names or new.class_names or old.n_outputs != new.n_outputs):
        notes.append(
            f"The classes of {name!r} are matched by their numbers, since one of the runs has no "
            "names for them. Name them in both to be sure."
        )
    if added := sorted({*range(new.n_outputs)} - {*known}):
        notes.append(
            f"The labelers of {name!r} could not choose {listing(map(new.class_name, added))}. "
            "A label that came over may be wrong where a new class applies."
        )
    return places, list(map(warning, notes))
