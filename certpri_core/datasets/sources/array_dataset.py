"""The base class of the datasets whose inputs are the rows of one array."""

import hashlib
import math
import zipfile
from abc import abstractmethod
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from certpri_core.datasets.prepared.dataset import Dataset, FormSettings, Manifest, Request
from certpri_core.datasets.shared_types import ClassNames
from certpri_core.datasets.sources.array_roles import ArraySource, read_extra_arrays
from certpri_core.errors import InputError
from certpri_core.io import limits
from certpri_core.io.array_files import ArrayFile, DiskRows, row_chunks, text_arrays
from certpri_core.io.streams import damaged
from certpri_core.utils.progress_callback import ProgressCallback

_VALUES = "values.bin"
Rows = DiskRows | np.ndarray


@dataclass(frozen=True)
class ArrayFacts:
    """What a data form may look at to decide how it reads an array."""

    name: str
    shape: tuple[int, ...]  # of one input
    dtype: np.dtype
    low: float
    high: float


class ArrayDataset(Dataset):
    saved_as = ".npz"

    def __init__(self, manifest: Manifest, folder: Path | None, rows: Rows | None = None) -> None:
        super().__init__(manifest, folder)
        if rows is None:
            assert folder is not None
            stored = self.details["rows"]
            shape, dtype = tuple(stored["shape"]), np.dtype(stored["dtype"])
            is_own = stored["path"] == _VALUES
            rows = DiskRows(folder / stored["path"], shape, dtype, stored["offset"], is_own)
            rows.check()
        self.rows = rows

    @classmethod
    @abstractmethod
    def settle(cls, facts: ArrayFacts, settings: FormSettings) -> dict[str, Any]:
        """Check that the array suits the form, and return the details to keep in the manifest."""

    @classmethod
    def prepare(cls, request: Request) -> None:
        is_training = request.like is not None
        source = ArraySource(request.source, request.options, request.hint, training=is_training)
        check_layout(source.inputs.name, source.inputs.shape, source.inputs.dtype)
        request.manifest.count = source.inputs.shape[0]
        source.write_other_arrays(request)
        rows = _rows_on_disk(source.inputs, request)
        request.manifest.details = cls.settle(_checked_facts(rows, request), request)
        request.manifest.details["rows"] = {
            "path": _VALUES if rows.path.parent == request.folder else str(rows.path),
            "shape": rows.shape,
            "dtype": rows.dtype.str,
            "offset": rows.offset,
        }
        request.manifest.details["feature_names"] = source.feature_names()
        request.manifest.details["arrays"] = source.arrays

    @classmethod
    def in_memory(cls, values: np.ndarray, settings: FormSettings) -> "ArrayDataset":
        rows = values[:, None] if values.ndim == 1 else values
        settings.manifest.details = cls.settle(_checked_facts(rows, settings), settings)
        return cls(settings.manifest, None, rows)

    def check_files(self) -> None:
        super().check_files()
        self.further(np.arange(1))

    def raw(self, indices: np.ndarray) -> np.ndarray:
        """Return a fresh, writable copy of these rows, as they were saved."""
        values = np.asarray(self.rows[np.asarray(indices, dtype=np.int64)])
        return np.ascontiguousarray(values, values.dtype.newbyteorder("="))

    @property
    def arrays(self) -> list[str]:
        """The keys of the arrays that a model of several inputs gets. `read` gives the first."""
        return self.details.get("arrays", [])

    def further(self, indices: np.ndarray) -> dict[str, np.ndarray]:
        return read_extra_arrays(self._folder, self.arrays, indices) if self._folder else {}

    def row(self, index: int) -> np.ndarray:
        return self.raw(np.array([index]))[0]

    def read(self, indices: np.ndarray) -> np.ndarray:
        values = self.raw(indices)
        return values if values.dtype == np.float64 else values.astype(np.float32, copy=False)

    def original(self, index: int) -> Any:
        return self.row(index)

    def contents(self, indices: np.ndarray) -> dict[str, list[Any]]:
        found: dict[str, list[Any]] = defaultdict(list)
        for chunk in row_chunks(len(indices), 8 * _row_bytes(self.rows)):
            part = indices[chunk]
            for name, values in ({"": self.raw(part)} | self.further(part)).items():
                # The same numbers may have been saved in another type.
                values = values.astype(np.float32) if values.dtype.kind == "f" else values
                found[name] += [
                    hashlib.sha256(row.tobytes()).digest() for row in values + np.zeros(1)
                ]
        return found

    def names_for(self, count: int, noun: str) -> list[str]:
        """Return the file's own names for `count` columns or channels, or else numbered ones."""
        names = self.details.get("feature_names") or []
        return names if len(names) == count else [f"{noun} {at}" for at in range(count)]

    def _save(self, path: Path, indices: np.ndarray, labels: np.ndarray, names: ClassNames) -> None:
        extras = {"y": labels, "ids": np.array(self.ids(indices), dtype=str)}
        features = self.details.get("feature_names")
        extras |= text_arrays(class_names=names, feature_names=features)
        extras |= self.further(indices)
        first = next(iter(self.arrays), "x")
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            with archive.open(f"{first}.npy", "w", force_zip64=True) as member:
                header = npy.header_data_from_array_1_0(self.raw(indices[:0]))
                header["shape"] = (len(indices), *self.rows.shape[1:])
                npy.write_array_header_1_0(member, header)
                for chunk in row_chunks(len(indices), _row_bytes(self.rows)):
                    member.write(self.raw(indices[chunk]).tobytes())
            for key, values in extras.items():
                with archive.open(f"{key}.npy", "w", force_zip64=True) as member:
                    npy.write_array(member, values)


def check_layout(name: str, shape: tuple[int, ...], dtype: np.dtype) -> None:
    if not shape or 0 in shape:
        raise InputError(
            f"{name} is empty: it has no inputs (its shape is {shape}). Save one input a row."
        )
    if dtype.kind not in "buif":
        held = "Python objects" if dtype.hasobject else f"values of type {dtype}"
        raise InputError(
            f"{name} holds {held}, not real numbers. Save inputs of one size with "
            ".astype('float32'), or put tables and texts in a CSV file."
        )
    limits.check_count(name, shape[0], limits.INPUTS, "inputs")
    size = math.prod(shape[1:]) * dtype.itemsize
    limits.check_bytes(f"One input of {name}", size, limits.INPUT_BYTES, "Put one input a row.")


def _row_bytes(rows: Rows) -> int:
    return math.prod(rows.shape[1:]) * rows.dtype.itemsize


def _rows_on_disk(array: ArrayFile, request: Request) -> DiskRows:
    shape = array.shape if len(array.shape) > 1 else (*array.shape, 1)
    if array.path is None:
        remedy = "Save it as an uncompressed .npy file, which has no such limit."
        limits.check_bytes(f"{array.name}, unpacked,", array.nbytes, limits.UNPACKED_BYTES, remedy)
    elif array.path.stat().st_size < array.offset + array.nbytes:
        raise damaged(array.name, "it ends early")
    if array.path and not array.fortran and not request.copy:
        return DiskRows(array.path.resolve(), shape, array.dtype, array.offset, is_own=False)
    limits.check_disk(array.name, array.nbytes * (1 + array.fortran), request.folder)
    path = request.folder / _VALUES
    _write(path, array.pieces(), array, request.report)
    if array.fortran:
        columns = path.rename(path.with_suffix(".columns"))
        pieces = (
            np.memmap(columns, array.dtype, "r", shape=shape, order="F")[chunk[0] : chunk[-1] + 1]
            for chunk in row_chunks(shape[0], array.nbytes // shape[0])
        )
        _write(path, pieces, array, request.report)
        columns.unlink()
    return DiskRows(path, shape, array.dtype)


def _write(
    path: Path, pieces: Iterable[np.ndarray], array: ArrayFile, report: ProgressCallback
) -> None:
    count = array.shape[0]
    with path.open("wb") as file:
        for piece in pieces:
            file.write(np.ascontiguousarray(piece).view(np.uint8).data)
            report("Reading the inputs", file.tell() * count // array.nbytes, count)


def _checked_facts(rows: Rows, settings: FormSettings) -> ArrayFacts:
    """Measure the array's range, and raise unless every value is finite."""
    name, table = settings.manifest.name, settings.hint.table
    takes_blanks = settings.manifest.form == "table" and table and table.takes_blanks
    low, high, largest = math.inf, -math.inf, float(np.finfo(np.float32).max)
    for chunk in row_chunks(len(rows), _row_bytes(rows)):
        values = rows[chunk]
        if takes_blanks:
            values = np.nan_to_num(values, nan=0, posinf=np.inf, neginf=-np.inf)
        ends = float(values.min()), float(values.max())
        if not all(abs(end) <= largest for end in ends):
            usable = np.abs(values.reshape(len(chunk), -1).astype(np.float64)) <= largest
            raise InputError(
                f"{name} holds NaN or infinite values, first in input "
                f"{chunk[usable.all(axis=1).argmin()]} (counting from 0). Fill them as in "
                "training, or remove those inputs."
            )
        low, high = min(low, ends[0]), max(high, ends[1])
        settings.report("Validating the inputs", int(chunk[-1]) + 1, len(rows))
    return ArrayFacts(name, rows.shape[1:], rows.dtype, low, high)
