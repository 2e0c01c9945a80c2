"""Save the labels and other tables that a script passes in place of a file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from certpri_core.annotations.predictions.prediction_files import with_index
from certpri_core.datasets.in_memory.value_types import as_numbers, is_a, plain
from certpri_core.errors import InputError
from certpri_core.io.tables.headers import has_id_name
from certpri_core.io.tables.row_source import INDEX, cell_text


def label_text(label: Any) -> str:
    label = plain(label)
    return "?" if label is None or str(label) in ("nan", "<NA>") else cell_text(label)


def label_values(labels: Any) -> np.ndarray:
    """Return the labels as an array of numbers, or else of cells such as cat and 3|10."""
    numbers = as_numbers(labels)
    if numbers is None:
        labels = [plain(label) for label in labels]
        numbers = as_numbers(labels)
    if numbers is not None and numbers.size:
        return numbers
    return np.array([label_text(label) for label in labels], dtype=str)


def save_labels(labels: Any, stem: Path) -> Path:
    """Save labels that come in the inputs' order, as a mapping from ids, or as a DataFrame."""
    if isinstance(labels, Mapping):
        texts = [label_text(label) for label in labels.values()]
        return save_table({"id": list(map(str, labels)), "label": texts}, stem)
    if is_a(labels, "pandas", "DataFrame") and not has_default_columns(labels):
        return save_table(with_index(labels), stem)
    if not hasattr(labels, "__iter__"):
        raise InputError(f"{stem.name} is a {type(labels).__name__}. Give one label an input.")
    rows = labels.to_numpy() if is_a(labels, "pandas", "DataFrame") else labels
    if is_a(labels, "pandas", "Series") and list(labels.index) != list(range(len(labels))):
        key = "id" if has_id_name(str(labels.index.name)) else INDEX
        arrays: dict[str, Any] = {
            "y": label_values(rows),
            key: np.array(labels.index.map(str), str),
        }
        np.savez(path := stem.with_suffix(".npz"), **arrays)
        return path
    np.save(path := stem.with_suffix(".npy"), label_values(rows), allow_pickle=False)
    return path


def has_default_columns(frame: Any) -> bool:
    return list(frame.columns) == list(range(frame.shape[1]))


def save_table(table: Any, stem: Path) -> Path:
    """Save a DataFrame or a mapping of columns. An index that does not count the rows gives ids."""
    import pandas as pd  # it is slow to load, and most data never needs it

    from certpri_core.io.tables.dataframes import save_frame

    try:
        frame = pd.DataFrame(table)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"{stem.name} does not make a table ({error}). Give columns of one length."
        ) from error
    if not frame.index.equals(pd.RangeIndex(len(frame))):
        frame = frame.copy(deep=False)
        keys = (key if isinstance(key, tuple) else (key,) for key in frame.index)
        ids = ["/".join(map(str, key)) for key in keys]
        frame.insert(0, INDEX, ids, allow_duplicates=True)
    save_frame(frame, path := stem.with_suffix(".parquet"))
    return path
