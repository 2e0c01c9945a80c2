"""Labels made elsewhere."""

from pathlib import Path

import numpy as np

from certpri_core.datasets.truth import read_labels
from certpri_core.labeling.actions import Action, Kind
from certpri_core.labeling.queue import Queue
from certpri_core.labeling.scheme import Scheme
from certpri_core.options.data import DataOptions
from certpri_core.text import clean_name


def import_labels(
    queue: Queue, path: Path, labeler: str, encoding: str | None, decimal: str
) -> int:
    """Store a file's labels, after checking all of them. Returns how many were new.

    `labeler` stands in where the file names nobody. Importing a file again changes nothing.
    """
    run, scheme = queue.run, Scheme.of(queue.run)
    found = read_labels(
        path,
        run.dataset,
        task=run.settings.scoring.task,
        n_outputs=scheme.n_outputs,
        class_names=scheme.class_names,
        options=DataOptions(encoding=encoding, decimal=decimal),
    )
    with queue.rows() as rows:
        tasks = rows.tasks(found.indices)
    actions = []
    # In the ranking's order, as if the queue had served them.
    for row in np.argsort(run.table()["rank"][found.indices], kind="stable"):
        index, value = int(found.indices[row]), scheme.parse(found.values[row])
        name = clean_name((found.labelers and found.labelers[row]) or labeler, "labeler's name")
        if index not in tasks or tasks[index].opinions.get(name) != value:
            actions.append(Action(index, Kind.LABEL, name, value, source="import"))
    queue.record_many(actions)
    return len(actions)
