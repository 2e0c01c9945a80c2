"""Turn any object that holds inputs into an array or a file."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from certpri_core.annotations.text_labels import TRUTH_KEYS
from certpri_core.datasets.in_memory.item_writer import Item, write_columns, write_items
from certpri_core.datasets.in_memory.label_objects import (
    has_default_columns,
    label_text,
    label_values,
    save_table,
)
from certpri_core.datasets.in_memory.torch_datasets import TorchItems
from certpri_core.datasets.in_memory.value_types import as_numbers, is_a, is_text_or_file
from certpri_core.datasets.prepared.object_origin import Origin
from certpri_core.datasets.preprocessing.image_transforms import square_planes
from certpri_core.datasets.shared_types import InputHint
from certpri_core.errors import InputError
from certpri_core.utils.phrases import listing

_NO_HINT = InputHint()
_ROWS_AT_ONCE = 256
_FEWEST_PIXELS = 784
_TENSOR_COLUMNS = {"pixel_values", "input_values", "input_features", "x", "features"}


def as_file_or_array(
    value: Any, folder: Path, *, form: str = "auto", hint: InputHint = _NO_HINT
) -> Path | np.ndarray:
    """Return a path as it is, numbers as an uncopied array, or else a new file in `folder`."""
    if isinstance(value, str | os.PathLike):
        return Path(value)
    if (array := _one_array(value, form, hint)) is not None:
        return array
    folder.mkdir(parents=True, exist_ok=True)
    notes: list[str] = []
    path = _save(value, folder / type(value).__name__.strip("_"), notes)
    Origin(str(Path.cwd()), notes).save_beside(path)
    return path


def _one_array(value: Any, form: str, hint: InputHint) -> np.ndarray | None:
    if is_a(value, "pandas", "DataFrame"):
        width = value.shape[1]
        is_pixels = width >= _FEWEST_PIXELS and square_planes(width) and form != "table"
        is_plain = (has_default_columns(value) or is_pixels) and not hint.table
        return as_numbers(value) if is_plain or form in ("image", "speech", "signal") else None
    if isinstance(value, tuple) and 1 < len(value) <= len(hint.inputs):
        return None
    is_array = isinstance(value, list | tuple | range) or hasattr(value, "__array__")
    return as_numbers(value) if is_array or hasattr(value, "toarray") else None


def _save(value: Any, stem: Path, notes: list[str]) -> Path:
    if is_a(value, "pandas", "DataFrame"):
        return save_table(value, stem)
    if is_a(value, "polars", "DataFrame") or is_a(value, "pyarrow", "Table"):
        return save_table(value.to_pandas(), stem)
    if is_a(value, "pandas", "Series"):
        if len(value) and isinstance(value.iloc[0], str):
            return save_table(value.to_frame("text"), stem)
        value = value.tolist()
    if is_a(value, "datasets", "Dataset") and not _holds_tensors(value):
        return _save_hugging_face(value, stem)
    if hasattr(value, "edge_index") and hasattr(value, "to_dict"):
        arrays = {key: as_numbers(part) for key, part in value.to_dict().items()}
        return write_columns({key: a for key, a in arrays.items() if a is not None}, stem)
    if type(value).__name__ == "TensorDataset" and len(value.tensors) == 2:
        return _save_tuple(value.tensors, stem, notes)  # at once, and not an item at a time
    if isinstance(value, Mapping):
        return _save_columns(value, stem)
    if isinstance(value, np.ndarray) and value.ndim == 2:
        import pandas as pd  # it is slow to load, and most data never needs it

        return save_table(pd.DataFrame(value).infer_objects(), stem)
    if isinstance(value, tuple) and _are_columns(value):
        return _save_tuple(value, stem, notes)
    if not hasattr(value, "__iter__") and not hasattr(value, "__getitem__"):
        raise InputError(
            f"The inputs are a {type(value).__name__}. Give a tensor or an array with one input a "
            "row, a Dataset, a DataLoader, a DataFrame, or a list of texts, paths or images."
        )
    is_hub_stream = is_a(value, "datasets", "IterableDataset")
    items = TorchItems(value.with_format(None) if is_hub_stream else value)
    notes += items.notes
    classes = items.classes or _label_names(value)
    return write_items(items, stem, classes, repeats=not isinstance(value, Iterator))


def _are_columns(parts: tuple[Any, ...]) -> bool:
    are_many = all(hasattr(part, "__len__") and not is_text_or_file(part) for part in parts)
    return are_many and 1 < len(parts) <= 4 and len(set(map(len, parts))) == 1


def _save_tuple(parts: tuple[Any, ...], stem: Path, notes: list[str]) -> Path:
    """Save (inputs, labels), or the arrays of a model with several inputs."""
    inputs, labels = parts[0], parts[-1]
    if len(parts) == 2 and is_a(inputs, "pandas", "DataFrame"):
        if "label" in inputs:
            raise InputError("The DataFrame has a column 'label'. Give its labels as truth=.")
        return save_table(inputs.assign(label=[label_text(each) for each in _rows(labels)]), stem)
    if any(as_numbers(part) is None for part in parts[:-1]):
        return _save(list(zip(*map(_rows, parts), strict=True)), stem, notes)
    # Whether the last is an input or the labels is the model's to say.
    return write_columns({f"arr_{at}": label_values(part) for at, part in enumerate(parts)}, stem)


def _rows(column: Any) -> list[Any]:
    return list(column.to_numpy() if is_a(column, "pandas", "DataFrame") else column)


def _save_columns(columns: Mapping[Any, Any], stem: Path) -> Path:
    if any(is_a(part, "datasets", "DatasetInfoMixin") for part in columns.values()):
        raise InputError(f"The {stem.name} holds the splits {listing(columns)}. Give one of them.")
    arrays = {str(key): as_numbers(part) for key, part in columns.items()}
    if any(getattr(array, "ndim", 0) > 1 for key, array in arrays.items() if key not in TRUTH_KEYS):
        return write_columns({str(key): label_values(part) for key, part in columns.items()}, stem)
    if len({len(part) if hasattr(part, "__len__") else -1 for part in columns.values()} - {0}) > 1:
        raise InputError(
            f"The columns of the {stem.name} differ in length. Give one value an input."
        )

    def items() -> Iterator[Item]:
        return (dict(zip(arrays, row, strict=True)) for row in zip(*columns.values(), strict=True))

    return write_items(items, stem, None)


def _holds_tensors(dataset: Any) -> bool:
    """Return whether a transform, or a column of arrays, has the inputs as the model takes them."""
    columns = set(dataset.format["columns"] or dataset.column_names)
    are_lists = (
        hasattr(dataset.features[name], "shape") or hasattr(dataset.features[name], "feature")
        for name in columns & _TENSOR_COLUMNS
    )
    return dataset.format["type"] == "custom" or any(are_lists) or "input_ids" in columns


def _label_names(dataset: Any) -> list[str] | None:
    features = dataset.features if is_a(dataset, "datasets", "DatasetInfoMixin") else None
    found = (getattr((features or {}).get(key), "names", None) for key in TRUTH_KEYS)
    return next(filter(None, found), None)


def _save_hugging_face(dataset: Any, stem: Path) -> Path:
    """Save a dataset's own rows, with images and recordings as the bytes that it holds."""
    from pyarrow import parquet  # it is slow to load, and arrays never need it

    path, schema = stem.with_suffix(".parquet"), dataset.features.arrow_schema
    with parquet.ParquetWriter(path, schema) as writer:
        for batch in dataset.with_format("arrow").iter(_ROWS_AT_ONCE):
            writer.write_table(batch.select(schema.names).cast(schema))
    return path
