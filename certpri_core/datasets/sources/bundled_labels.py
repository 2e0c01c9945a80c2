"""Labels that come with the inputs, kept as they were written until a model says what they mean."""

import numpy as np

from certpri_core.datasets.prepared.dataset import Request, TextLabels
from certpri_core.errors import InputError
from certpri_core.io.array_files import ArrayFile
from certpri_core.utils.phrases import shape_text

TRUTH_KEYS = ("y", "labels", "label", "targets", "target")


def keep_truth(
    request: Request, labels: np.ndarray | TextLabels, origin: str, *, asked: bool
) -> None:
    options, manifest = request.options, request.manifest
    manifest.truth_origin, manifest.truth_asked = origin, asked
    overruled = options.train_truth if request.like else options.truth
    use = "Set aside the labels in" if overruled else "The ground truth comes from"
    request.note(f"{use} {origin}.")
    request.write_truth(labels)


def label_array(array: ArrayFile, count: int, rows: np.ndarray) -> np.ndarray | TextLabels:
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
