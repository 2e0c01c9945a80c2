"""Tell whether a source is an array, a table, files or a graph, and which split a name means."""

import re
import zipfile
from pathlib import Path

from certpri_core.errors import InputError
from certpri_core.io.archives import is_archive
from certpri_core.io.array_files import Npz, is_single_array
from certpri_core.io.file_types import conversion_advice
from certpri_core.io.streams import ending_of, first_bytes
from certpri_core.utils.phrases import listing

ARROW_ENDINGS = (".parquet", ".pq", ".arrow", ".feather")
ROW_ENDINGS = {".csv", ".tsv", ".tab", ".txt", ".data", ".test", ".dat", ".jsonl", ".ndjson"}
ROW_ENDINGS |= {".json", ".xlsx", ".xlsm", ".xls", ".ods", *ARROW_ENDINGS}
_EDGE_KEYS = ("edge_index", "edges", "adj", "adjacency", "adj_matrix", "adj_indptr")
_SPLITS = {"train": "train", "training": "train", "test": "test", "testing": "test"}
_SPLITS |= dict.fromkeys(("val", "valid", "validation", "dev", "eval"), "val")
_CONTENT = r"images?|imgs?|set|data|files|audio|clips|wavs?|jpe?g|png|labels?|meta(?:data)?|v?\d+"
_SPLIT_NAME = re.compile(rf"(?:[^/]*[_ .-])?({'|'.join(_SPLITS)})(?:[_ .-]?(?:{_CONTENT}))*")


def container_of(source: Path, form: str) -> str:
    """Return how the source holds its inputs: "array", "rows", "files" or "graph"."""
    if source.is_dir():
        if (source / "dataset_dict.json").is_file():
            splits = sorted(path.name for path in source.iterdir() if path.is_dir())
            raise InputError(
                f"{source.name} holds the splits {listing(splits)}. Give one's folder."
            )
        if _holds_only(source, ARROW_ENDINGS, (".json", ".md")):
            return "rows"
        is_arrays = _holds_only(source, (".npy",)) and _is_unpacked_npz(source)
        return _arrays_container(source, form) if is_arrays else "files"
    start = first_bytes(source)
    if not start:
        raise InputError(f"{source.name} is empty: it has no inputs. Save or copy it again.")
    ending = ending_of(source)
    if is_single_array(start):
        return "array"
    if ending in ROW_ENDINGS or start.startswith(b"PAR1"):
        return "rows"
    if ending == ".npy":
        raise InputError(f"{source.name} is truncated or not a NumPy file. Use numpy.save.")
    if _is_npz(source):
        return _arrays_container(source, form)
    if known := conversion_advice(source.name):
        raise InputError(
            f"{source.name} is not a kind of dataset that CertPri reads: it is {known}"
        )
    if is_archive(source, start):
        return "files"
    if form in ("table", "text"):
        return "rows"
    raise InputError(
        f"{source.name} is not a kind of dataset that CertPri reads. Give a .npy, .npz or IDX "
        "array; a CSV, TSV, XLSX, Parquet or JSONL table; or a folder, zip or tar of files."
    )


def shards_of(path: Path) -> list[Path]:
    """Return the files of one Parquet or Arrow table, in order."""
    if not path.is_dir():
        return [path]
    files = [file for file in _visible(path) if not file.name.startswith("cache-")]
    found = [file for file in files if file.suffix.lower() in ARROW_ENDINGS]
    if len({split_of(re.sub(r"-\d.*", "", file.stem)) for file in found}) != 1:
        names = listing(sorted(file.name for file in found))
        raise InputError(f"{path.name} does not hold exactly one split ({names}). Give one file.")
    return sorted(found, key=lambda file: (len(file.name), file.name))


def _visible(folder: Path) -> list[Path]:
    return [path for path in folder.iterdir() if not path.name.startswith((".", "_SUCCESS"))]


def _holds_only(folder: Path, endings: tuple[str, ...], beside: tuple[str, ...] = ()) -> bool:
    found = {path.suffix.lower() for path in _visible(folder)} - set(beside)
    return bool(found) and found <= set(endings)


def _is_unpacked_npz(folder: Path) -> bool:
    """Tell an unpacked .npz from one file per input: its arrays are few, and not numbered."""
    keys = Npz(folder).keys
    return len(keys) < 30 and not any(re.fullmatch(r"(?!arr_)\D*\d+", key) for key in keys[1:])


def _arrays_container(source: Path, form: str) -> str:
    has_edges = form == "auto" and Npz(source).find(*_EDGE_KEYS)
    return "graph" if has_edges or form == "graph" else "array"


def _is_npz(path: Path) -> bool:
    if path.suffix.lower() == ".npz":
        return True
    try:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return False
    return bool(names) and all(name.endswith(".npy") for name in names)


def split_of(path: str) -> str | None:
    """Return "train", "val" or "test" for the last part of `path` that is like `test_images`."""
    for name in reversed(path.casefold().split("/")):
        if len(name) < 60 and (found := _SPLIT_NAME.fullmatch(name)):
            return _SPLITS[found[1]]
    return None
