"""Whether a source holds its inputs as an array, a table's rows, files or a graph."""

import zipfile
from pathlib import Path

from certpri_core.datasets.files.archives import is_collection
from certpri_core.datasets.files.arrays import Npz, is_single_array
from certpri_core.datasets.files.streams import ending_of, first_bytes
from certpri_core.errors import InputError

_ROW_ENDINGS = {".csv", ".tsv", ".tab", ".txt", ".data", ".test", ".dat", ".jsonl", ".ndjson"}
_ROW_ENDINGS |= {".json", ".xlsx", ".xlsm", ".xls", ".ods", ".parquet", ".pq"}
_EDGE_KEYS = ("edge_index", "edges", "adj", "adjacency", "adj_matrix", "adj_indptr")


def container_of(source: Path, form: str) -> str:
    if source.is_dir():
        return "files"
    start = first_bytes(source)
    if not start:
        raise InputError(f"{source.name} is empty: it has no inputs. Save or copy it again.")
    ending = ending_of(source)
    if is_single_array(start):
        return "array"
    if ending in _ROW_ENDINGS or start.startswith(b"PAR1"):
        return "rows"
    if ending == ".npy":
        raise InputError(f"{source.name} is truncated or not a NumPy file. Use numpy.save.")
    if _is_npz(source):
        has_edges = form == "auto" and Npz(source).find(*_EDGE_KEYS)
        return "graph" if has_edges or form == "graph" else "array"
    if is_collection(source, start):
        return "files"
    if form in ("table", "text"):
        return "rows"
    raise InputError(
        f"{source.name} is not a kind of dataset that CertPri reads. Give a .npy, .npz or IDX "
        "array; a CSV, TSV, XLSX, Parquet or JSONL table; or a folder, zip or tar of files."
    )


def _is_npz(path: Path) -> bool:
    if path.suffix.lower() == ".npz":
        return True
    try:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return False
    return bool(names) and all(name.endswith(".npy") for name in names)
