"""Predictions that a model made elsewhere: in place of it, to check it, or as a second opinion."""

import io
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from certpri_core.annotations.predictions.logged_outputs import Logged
from certpri_core.annotations.predictions.prediction_arrays import read_arrays
from certpri_core.annotations.predictions.prediction_tables import read_table
from certpri_core.options.data_options import DataOptions

__all__ = ["Logged", "in_memory", "is_logged", "read_logged"]

_ARRAYS = (".npy", ".npz")
_TABLES = (".csv", ".tsv", ".xlsx", ".xlsm", ".parquet", ".pq", ".jsonl", ".ndjson")


def is_logged(path: Path) -> bool:
    return Path(path.name.lower().removesuffix(".gz")).suffix in (*_ARRAYS, *_TABLES)


def in_memory(source: Any) -> tuple[str, BinaryIO] | None:
    """A name and a file for an array, a tensor or a DataFrame. None for anything else."""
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


def read_logged(path: Path, options: DataOptions, key: str | None = None) -> Logged:
    """`key` names the array or the columns (a,b) that hold the outputs."""
    if path.suffix.lower() in _ARRAYS:
        return read_arrays(path, key)
    return read_table(path, options, key)
