"""A plain forward pass."""

import numpy as np
import torch

from certpri_core.models.base import Subject
from certpri_core.progress import Report


@torch.no_grad()
def predict(subject: Subject, indices: np.ndarray, report: Report) -> np.ndarray:
    """The predictions as an array of labels, with none where the model gives NaN."""
    task, parts = subject.task, []
    for start in range(0, len(indices), subject.batch_size):
        part = indices[start : start + subject.batch_size]
        batch = subject.batch(subject.read(part))
        outputs = batch.outputs(batch.origin).cpu()
        parts.append(task.blanked(task.decide(outputs).numpy(), ~task.usable(outputs.numpy())))
        report("Predicting", start + len(part), len(indices))
    return np.concatenate(parts)
