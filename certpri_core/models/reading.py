"""Reading inputs for a model, through the user's own preprocessing where there is one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from certpri_core.datasets.base import Graph
from certpri_core.datasets.prepared.dataset import Dataset
from certpri_core.datasets.wording import shape_text
from certpri_core.errors import InputError
from certpri_core.models.failures import blamed
from certpri_core.models.model import Model
from certpri_core.models.rows import Rows, read_rows

SAMPLE_SIZE = 16


@dataclass(frozen=True)
class Inputs:
    """Some of a dataset's inputs, in memory. Picklable, and free of ground truth."""

    indices: np.ndarray
    ids: list[str]
    values: np.ndarray
    rows: Rows | None = None  # for a model that takes a DataFrame; `values` then stand in

    def __len__(self) -> int:
        return len(self.indices)

    def __getitem__(self, part: slice) -> "Inputs":
        rows = self.rows and self.rows[part]
        return Inputs(self.indices[part], self.ids[part], self.values[part], rows)


@dataclass(frozen=True)
class Sample:
    """All that binding needs of a dataset. Picklable, so that a worker binds in the same way."""

    name: str
    form: str
    inputs: Inputs  # a few from across the set, which may be sorted by class
    standardizer: tuple[np.ndarray, np.ndarray] | None
    graph: Graph | None
    pad_id: int


def take_sample(model: Model, dataset: Dataset) -> Sample:
    if not len(dataset):
        raise InputError(f"{dataset.name} holds no inputs. Give at least one.")
    spread = np.linspace(0, len(dataset) - 1, min(len(dataset), SAMPLE_SIZE))
    inputs = read_inputs(model, dataset, spread.round().astype(np.int64))
    _check_columns(model, dataset)
    standardizer = None if model.preprocess else dataset.standardizer
    pad_id = getattr(dataset, "pad_id", 0)
    return Sample(dataset.name, dataset.form, inputs, standardizer, dataset.graph, pad_id)


def read_inputs(model: Model, dataset: Dataset, indices: np.ndarray) -> Inputs:
    ids = dataset.ids(indices)
    if ids and (table := read_rows(model, dataset, indices)):
        return Inputs(indices, ids, table.stand_in(), table)
    if model.preprocess is None or not ids:
        return Inputs(indices, ids, dataset.read(indices))
    rows = [
        _preprocessed(model.preprocess, dataset.original(int(index)), name)
        for index, name in zip(indices, ids, strict=True)
    ]
    for row, name in zip(rows, ids, strict=True):
        if row.shape != rows[0].shape:
            raise InputError(
                f"preprocess returned {shape_text(rows[0].shape)} for input {ids[0]} and "
                f"{shape_text(row.shape)} for input {name}. Pad or resize every input to one shape."
            )
    return Inputs(indices, ids, np.stack(rows))


def _check_columns(model: Model, dataset: Dataset) -> None:
    """Columns go to the model by position, so the same names in another order are a fault."""
    if model.columns is None or model.preprocess or dataset.form != "table":
        return
    names = [name for name, _ in dataset.model_preview(0)["fields"]]
    for found, expected in zip(names, model.columns, strict=False):
        if found != expected and found in model.columns:
            raise InputError(
                f"{dataset.name} has the column {found!r} where {model.name} was fitted with "
                f"{expected!r}. Put the columns in the order of the training table."
            )


def _preprocessed(preprocess: Callable[[Any], Any], original: Any, name: str) -> np.ndarray:
    with blamed(f"preprocess failed on input {name}", "Mend it in the model's .py file."):
        result = preprocess(original)
        row = result.numpy(force=True) if isinstance(result, torch.Tensor) else np.asarray(result)
    if row.dtype.kind not in "fiub" or not np.isfinite(row).all():
        raise InputError(
            f"preprocess did not return finite numbers for input {name}. "
            "Make it return one tensor or array."
        )
    return row
