"""Give another model the inputs that were prepared for a run's own."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from certpri_core.datasets.dataset_loader import prepare_dataset
from certpri_core.datasets.forms.table import TableRows
from certpri_core.datasets.prepared.dataset import Dataset
from certpri_core.errors import InputError
from certpri_core.models.model import Model
from certpri_core.options.data_options import DataOptions


def dataset_for(model: Model, dataset: Dataset, options: DataOptions, folder: Path) -> Dataset:
    """Read a table anew, under `folder`, for a model that names its columns.

    Any other model gets the dataset as it is. `options` are those that it was read with.
    """
    table = model.hint.table
    if not (isinstance(dataset, TableRows) and table and table.named):
        return dataset
    if whole := dataset.whole_table():  # it has the columns that the run's model does not read
        how = {name: getattr(options, name) for name in ("encoding", "decimal", "header", "sheet")}
        with suppress(InputError):
            own = DataOptions(form="table", id_column="none", truth_column="none", **how)
            return prepare_dataset(whole, folder / "whole", own, model.hint, copy=False)
    everything = np.arange(len(dataset))
    rows = dataset.write_training_set(everything, 0 * everything, None, folder / "the table")
    own = DataOptions(form="table", id_column="1", truth_column="last", header="yes")
    return prepare_dataset(rows, folder / "prepared", own, model.hint, copy=False)


def reads_as_prepared(model: Model, dataset: Dataset, options: DataOptions) -> bool:
    """Return whether a new version must get a table as the run's own model did."""
    table = model.hint.table
    if not (isinstance(dataset, TableRows) and table and table.named):
        return True
    if options.scale != "none" or options.categories != "auto" or options.table_encoding:
        return True  # the lead has said how the columns become numbers
    return list(dataset.frame(np.arange(1)).columns) == [each.name for each in table.used]
