"""Data that a script holds, written piece by piece as the files that the readers take.

Objects are told apart by what they offer, so that no library is imported to ask.
"""

from certpri_core.datasets.objects.labels import save_labels, save_table
from certpri_core.datasets.objects.sources import as_source

__all__ = ["as_source", "save_labels", "save_table"]
