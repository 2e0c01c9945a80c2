"""A plain forward pass."""

import numpy as np
import torch

from certpri_core.models.binding import Subject
from certpri_core.progress import Report


@torch.no_grad()
def predict(subject: Subject, indices: np.ndarray, report: Report) -> np.ndarray:
    """The predictions as an array of labels, with none where the model gives NaN."""
    task, parts, done = subject.task, [], 0
    for _, batch in subject.batches(indices):
        outputs = batch.outputs(batch.origin).cpu()
        parts.append(task.blanked(task.decide(outputs).numpy(), ~task.usable(outputs.numpy())))
        report("Predicting", done := done + len(outputs), len(indices))
    return np.concatenate(parts)
