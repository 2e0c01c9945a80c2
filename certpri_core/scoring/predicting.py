"""A plain forward pass."""

import numpy as np
import torch

from certpri_core.models.base import Subject
from certpri_core.progress import Report


def predict(subject: Subject, indices: np.ndarray, report: Report) -> np.ndarray:
    """Class indices (−1 where the model gives NaN), or inputs × outputs for regression."""
    parts = []
    for start in range(0, len(indices), subject.batch_size):
        part = indices[start : start + subject.batch_size]
        batch = subject.batch(subject.read(part))
        with torch.no_grad():
            outputs = batch.outputs(batch.origin)
        if subject.task != "regression":
            outputs = outputs.argmax(1).where(outputs.amax(1).isfinite(), -1)
        parts.append(outputs.cpu().numpy())
        report("Predicting", start + len(part), len(indices))
    return np.concatenate(parts)
