"""Import labels that were made outside CertPri."""

from pathlib import Path
from typing import Any

import numpy as np

from certpri_core.annotations.labels.imported_labels import read_labels
from certpri_core.errors import InputError
from certpri_core.labeling.actions import Action, Kind
from certpri_core.labeling.queue import Queue
from certpri_core.options.data_options import DataOptions
from certpri_core.utils.user_text import clean_name


def import_labels(
    queue: Queue, path: Path, labeler: str, encoding: str | None, decimal: str
) -> int:
    """Validate all of a file's labels, store them, and return how many were new.

    `labeler` stands in where the file names nobody. Importing a file again changes nothing.
    """
    run, task = queue.run, queue.run.task
    found = read_labels(path, run.dataset, task, DataOptions(encoding=encoding, decimal=decimal))
    answers: list[tuple[int, Any, Any]] = [
        (int(index), found.labelers and found.labelers[row], task.parse(task.plain(value)))
        for row, (index, value) in enumerate(zip(found.indices, found.values, strict=True))
    ]
    table = run.table()
    for each in found.reported_bugs:
        # "Wrong" is about one prediction, and says nothing of another model's.
        predicted = task.prediction(table["record"][each.index])
        if each.predicted is None or not task.differ(predicted, each.predicted):
            answers.append((each.index, each.labeler, None))
    actions: dict[tuple[int, str], Action] = {}
    # They are stored in the ranking's order, as if the queue had served them.
    for index, who, value in sorted(answers, key=lambda answer: table["rank"][answer[0]]):
        name = clean_name(who or labeler, "labeler's name")
        kind = Kind.WRONG if value is None else Kind.LABEL
        first = actions.setdefault((index, name), Action(index, kind, name, value, source="import"))
        if value is not None and first.value != value:
            raise InputError(
                f"{path.name} gives the id {run.dataset.ids(np.array([index]))[0]!r} two different "
                "labels from one labeler. Keep one, or name the labelers in a column."
            )
    with queue.rows() as rows:
        events = rows.events_of(np.array([index for index, _ in actions], np.int64))
    # A label that was corrected or undone since must not come back.
    new = [
        action
        for action in actions.values()
        if not any(
            (e.labeler, e.kind, e.value) == (action.labeler, action.kind, action.value)
            for e in events[action.index]
        )
    ]
    queue.record_many(new)
    return len(new)
