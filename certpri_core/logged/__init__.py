"""Predictions that a model made elsewhere: in place of it, to check it, or as a second opinion."""

from pathlib import Path

from certpri_core.logged.arrays import read_arrays
from certpri_core.logged.outputs import Logged
from certpri_core.logged.tables import read_table
from certpri_core.options.data import DataOptions

__all__ = ["Logged", "is_logged", "read_logged"]

_ARRAYS = (".npy", ".npz")
_TABLES = (".csv", ".tsv", ".xlsx", ".xlsm", ".parquet", ".pq", ".jsonl", ".ndjson")


def is_logged(path: Path) -> bool:
    return Path(path.name.lower().removesuffix(".gz")).suffix in (*_ARRAYS, *_TABLES)


def read_logged(path: Path, options: DataOptions, key: str | None = None) -> Logged:
    """`key` names the array or the columns (a,b) that hold the outputs."""
    if path.suffix.lower() in _ARRAYS:
        return read_arrays(path, key)
    return read_table(path, options, key)
