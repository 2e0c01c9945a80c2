"""Hold labels that are still text, and load labels from an array file."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from certpri_core.errors import InputError
from certpri_core.io.array_files import ArrayFile
from certpri_core.io.tables.number_formats import Notation
from certpri_core.utils.phrases import shape_text

TRUTH_KEYS = ("y", "labels", "label", "targets", "target")
FOLDER_NAMES = "the folder names"  # the origin of labels that come from class folders


@dataclass(frozen=True)
class TextLabels:
    """Labels as they were written, where input i has `texts[codes[i]]`."""

    texts: list[str]
    codes: np.ndarray
    columns: dict[str, Notation] = field(default_factory=dict)  # where they came from a table

    @classmethod
    def of(cls, labels: Sequence[str], columns: dict[str, Notation] | None = None) -> "TextLabels":
        seen: dict[str, int] = {}
        codes = np.fromiter((seen.setdefault(x, len(seen)) for x in labels), np.int64, len(labels))
        return cls(list(seen), codes, columns or {})

    @property
    def tallies(self) -> list[int]:
        """How many inputs have each text."""
        return np.bincount(self.codes).tolist()


def load_label_array(array: ArrayFile, count: int, rows: np.ndarray) -> np.ndarray | TextLabels:
    """Return these `rows` of an array that must hold a label for each of `count` inputs."""
    if array.shape[:1] != (count,):
        raise InputError(
            f"{array.name} has the shape {shape_text(array.shape)}, but there are "
            f"{count:,} inputs. Give one label an input, in the same order."
        )
    if array.dtype.kind in "buif":
        return array.load()[rows]
    texts = array.load_texts()
    if len(texts) != count:
        raise InputError(f"{array.name} has several names for each input. Give one.")
    return TextLabels.of([texts[row].strip() for row in rows])
