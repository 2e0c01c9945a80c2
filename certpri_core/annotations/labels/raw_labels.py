"""Load labels as they were saved, before a model says which classes they mean."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from certpri_core.annotations.annotated_inputs import AnnotatedInputs
from certpri_core.annotations.labels.label_rows import LabelRows, read_label_rows
from certpri_core.annotations.reader.keys import Inputs
from certpri_core.annotations.text_labels import TRUTH_KEYS, TextLabels, load_label_array
from certpri_core.errors import InputError
from certpri_core.io.array_files import Npz, is_single_array, single_array
from certpri_core.io.streams import check_is_file, first_bytes
from certpri_core.io.tables.row_source import INDEX
from certpri_core.options.data_options import DataOptions
from certpri_core.tasks import Task


class AmbiguousLabels(InputError):
    """This is raised even for labels that were only detected, so that no fault stays hidden."""


@dataclass(frozen=True)
class RawLabels:
    labels: np.ndarray | TextLabels  # one an input, or one for each of `rows`
    origin: str
    asked: bool = True  # False where it was only detected
    rows: LabelRows | None = None
    own_names: Sequence[str] | None = None  # the data's class names, which its numbers index

    @classmethod
    def of(cls, rows: LabelRows, *, asked: bool = True) -> "RawLabels":
        return cls(rows.labels, rows.file, asked, rows)

    @property
    def count(self) -> int:
        return len(self.labels if isinstance(self.labels, np.ndarray) else self.labels.codes)

    def place_of(self, text: int) -> str:
        """Say where one of the distinct texts stands, as the start of a message."""
        if self.rows is None:
            return f"In {self.origin},"
        line = self.rows.line_of(int((self.rows.labels.codes == text).argmax()))
        return f"Line {line:,} of {self.origin}:"


def load_raw_truth(dataset: AnnotatedInputs, options: DataOptions, task: Task) -> RawLabels | None:
    """Load the ground truth from the file that the options name, or else from the dataset."""
    manifest = dataset.manifest
    # A training set's row numbers would match the test set's truth, so each has its own file.
    setting = "train_truth" if manifest.is_training else "truth"
    if not (file := getattr(options, setting)):
        if (labels := dataset.stored_truth()) is None:
            return None
        origin = manifest.truth_origin or ""
        return RawLabels(labels, origin, manifest.truth_asked, own_names=dataset.class_names)
    path = Path(file)
    check_is_file(path)
    rows = None
    if path.suffix.lower() == ".npz":
        npz = Npz(path)
        if not npz.keys:
            raise InputError(f"{path.name} is empty. Save the labels in it as 'y'.")
        array = npz[npz.find(*TRUTH_KEYS) or npz.keys[0]]
        rows = _rows_by_id(npz, dataset)
    elif is_single_array(first_bytes(path)):
        array = single_array(path)
    else:
        return RawLabels.of(read_label_rows(path, Inputs.of(dataset), options, task, setting))
    if rows is None and not dataset.is_ordered:
        raise InputError(
            f"{path.name} has no ids to match the files by. Use a CSV of id and label."
        )
    labels = load_label_array(
        array, len(dataset), np.arange(len(dataset)) if rows is None else rows
    )
    return RawLabels(labels, path.name, own_names=dataset.class_names)


def _rows_by_id(npz: Npz, dataset: AnnotatedInputs) -> np.ndarray | None:
    """Return each input's row, if the labels came with the inputs' ids, as in a Series' index.

    An unnamed index of row numbers may be left over from a shuffle, so there the order decides.
    """
    ids = dataset.id_matcher()
    if (key := npz.find("id", *[INDEX] * (not ids.numbered))) is None or npz[key].dtype.kind != "U":
        return None
    found = ids.match(npz[key].load_texts())
    is_complete = None not in found and len(found) == len(set(found)) == len(dataset)
    return np.argsort(np.array(found)) if is_complete else None
