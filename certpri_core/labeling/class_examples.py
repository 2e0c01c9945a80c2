"""Examples of a class for labelers, from the training set or from inputs that people labeled.

The run's own ground truth is never read here.
"""

from contextlib import suppress
from typing import Any

import numpy as np

from certpri_core.datasets.dataset_loader import open_dataset
from certpri_core.datasets.prepared.dataset import Dataset
from certpri_core.errors import InputError
from certpri_core.labeling.queue import Queue
from certpri_core.store.stored_run import StoredRun

MAX_EXAMPLES = 4


def open_training_set(run: StoredRun) -> tuple[Dataset, np.ndarray | None] | None:
    """Return the run's training inputs and their labels, if any, or None if it has none."""
    folder = run.files.prepared / "train"
    if not folder.exists():
        return None
    saved = run.files.result("train-truth")
    return open_dataset(folder), saved["values"] if saved else None


def class_examples(queue: Queue, class_index: Any) -> list[dict[str, Any]]:
    """Return each example's `preview` and its `index` in the run, or None for a training input."""
    run, task = queue.run, queue.run.task
    if not task.has_classes or class_index not in range(task.n_outputs):
        raise InputError(f"This run has no class {class_index!r}.")
    found: list[tuple[Dataset, int]] = []
    train, labels = open_training_set(run) or (None, None)
    if train is not None and labels is not None:
        has_it = labels == class_index if labels.ndim == 1 else labels[:, class_index] == 1
        found += [(train, index) for index in np.flatnonzero(has_it)[:MAX_EXAMPLES].tolist()]
    if len(found) < MAX_EXAMPLES:
        with queue.rows() as rows:
            labeled = rows.settled_as(class_index, MAX_EXAMPLES - len(found))
        found += [(run.dataset, index) for index in labeled]
    examples = []
    for dataset, index in found:
        with suppress(InputError, OSError):  # a damaged file makes no example
            preview = dataset.preview(index, small=True)
            examples.append({"preview": preview, "index": None if dataset is train else index})
    return examples
