"""Labels made elsewhere."""

from pathlib import Path

import numpy as np

from certpri_core.errors import InputError
from certpri_core.labeling.actions import Action, Kind
from certpri_core.labeling.queue import Queue
from certpri_core.options.data import DataOptions
from certpri_core.text import clean_name
from certpri_core.truth import read_labels


def import_labels(
    queue: Queue, path: Path, labeler: str, encoding: str | None, decimal: str
) -> int:
    """Store a file's labels, after checking all of them. Returns how many were new.

    `labeler` stands in where the file names nobody. Importing a file again changes nothing.
    """
    run, task = queue.run, queue.run.task
    found = read_labels(path, run.dataset, task, DataOptions(encoding=encoding, decimal=decimal))
    with queue.rows() as rows:
        events = rows.events_of(found.indices)
    actions: dict[tuple[int, str], Action] = {}
    # In the ranking's order, as if the queue had served them.
    for row in np.argsort(run.table()["rank"][found.indices], kind="stable"):
        index, value = int(found.indices[row]), task.parse(task.plain(found.values[row]))
        name = clean_name((found.labelers and found.labelers[row]) or labeler, "labeler's name")
        action = Action(index, Kind.LABEL, name, value, source="import")
        if actions.setdefault((index, name), action).value != value:
            raise InputError(
                f"{path.name} gives the id {run.dataset.ids(np.array([index]))[0]!r} two different "
                "labels from one labeler. Keep one, or name the labelers in a column."
            )
    # A label that was corrected or undone since must not come back.
    new = [
        action
        for action in actions.values()
        if not any(
            (e.labeler, e.value) == (action.labeler, action.value) for e in events[action.index]
        )
    ]
    queue.record_many(new)
    return len(new)
