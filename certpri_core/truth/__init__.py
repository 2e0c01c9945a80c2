"""Class names, ground truth and imported labels, checked against the model's outputs."""

from certpri_core.truth.ground import Truth, class_names_for, load_truth, read_truth, why_no_truth
from certpri_core.truth.imports import read_labels

__all__ = ["Truth", "class_names_for", "load_truth", "read_labels", "read_truth", "why_no_truth"]
