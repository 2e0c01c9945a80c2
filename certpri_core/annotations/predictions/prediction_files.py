"""Read a file of logged predictions. Arrays are read here, and tables in `prediction_tables`."""

import io
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from certpri_core.annotations.predictions.logged_predictions import LoggedPredictions
from certpri_core.annotations.predictions.prediction_tables import read_prediction_table
from certpri_core.annotations.text_labels import TRUTH_KEYS
from certpri_core.errors import InputError
from certpri_core.io import limits
from certpri_core.io.array_files import ArrayFile, Npz, single_array
from certpri_core.io.streams import check_is_file
from certpri_core.options.data_options import DataOptions
from certpri_core.utils.phrases import listing, shape_text

_ARRAYS = (".npy", ".npz")
_TABLES = (".csv", ".tsv", ".xlsx", ".xlsm", ".parquet", ".pq", ".jsonl", ".ndjson")
_OUTPUT_KEYS = ["logits", "probabilities", "probs", "proba", "pred_probs", "y_prob", "y_proba"]
_OUTPUT_KEYS += ["outputs", "scores", "predictions", "preds", "y_pred", "predicted"]


def is_prediction_file(path: Path) -> bool:
    return Path(path.name.lower().removesuffix(".gz")).suffix in (*_ARRAYS, *_TABLES)


def predictions_as_file(source: Any) -> tuple[str, BinaryIO] | None:
    """Return a file name and its content for an array, a tensor or a DataFrame, or else None."""
    if callable(source) or not hasattr(source, "shape"):
        return None
    file = io.BytesIO()
    if hasattr(source, "to_parquet"):
        numbered = source.index.name is None and source.index.dtype.kind == "i"
        source = source if numbered else source.rename_axis("id").reset_index()
        source.rename(columns=str).to_parquet(file, index=False)
        return "predictions.parquet", file
    values = source.detach().cpu().double() if hasattr(source, "detach") else source
    np.save(file, np.asarray(values), allow_pickle=False)
    return "predictions.npy", file


def read_predictions(path: Path, options: DataOptions, key: str | None = None) -> LoggedPredictions:
    """Read logged predictions. `key` names the array or the columns (a,b) of the outputs."""
    if path.suffix.lower() in _ARRAYS:
        return _read_array_file(path, key)
    return read_prediction_table(path, options, key)


def _read_array_file(path: Path, key: str | None) -> LoggedPredictions:
    check_is_file(path)
    if path.suffix.lower() == ".npy":
        return _from_array(path.name, single_array(path))
    npz = Npz(path)
    ids, names = npz.find("ids", "id"), npz.find("class_names", "classes")
    truth = npz.find(*TRUTH_KEYS)
    others = [name for name in npz.keys if name not in (ids, names, truth)]
    alone = others[0] if len(others) == 1 and others[0].lower() != "x" else None
    found = npz.find(key) if key else npz.find(*_OUTPUT_KEYS) or alone
    if found is None:
        raise InputError(
            f"{path.name} is not a model, and none of its arrays ({listing(npz.keys)}) is named "
            "as predictions are. Name the one that holds them with --output-key."
        )
    logged = _from_array(path.name, npz[found])
    logged.stated_kind = "logits" if found.lower() == "logits" else None
    logged.ids = npz[ids].load_texts() if ids else None
    logged.class_names = npz[names].load_texts() if names else None
    logged.truth = npz[truth].load() if truth and truth != found else None
    for name, values in ((ids, logged.ids), (truth, logged.truth)):
        if values is not None and len(values) != len(logged):
            raise InputError(f"In {path.name}, {name!r} and {found!r} differ in length.")
    return logged


def _from_array(name: str, array: ArrayFile) -> LoggedPredictions:
    limits.check_bytes(name, array.nbytes, limits.IN_MEMORY_BYTES)
    if len(array.shape) not in (1, 2) or 0 in array.shape:
        raise InputError(
            f"{name} is not a model, and its shape, {shape_text(array.shape)}, is not that of "
            "predictions. Give the model first, or its outputs with one row per input."
        )
    if array.dtype.kind in "US":
        return LoggedPredictions(name, answers=array.load_texts())
    values = array.load().reshape(array.shape[0], -1)
    whole = values.dtype.kind != "f" or np.array_equal(values, values.round())
    answers = ["|".join(map(str, row)) for row in values.astype(int).tolist()] if whole else None
    return LoggedPredictions(name, values.astype(np.float64), answers)
