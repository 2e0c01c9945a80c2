"""Write a stream of items, each an input with perhaps a label and an id, as arrays or a table."""

import io
import json
import os
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from certpri_core.annotations.text_labels import TRUTH_KEYS
from certpri_core.datasets.in_memory.label_objects import label_text, label_values, save_table
from certpri_core.datasets.in_memory.value_types import (
    as_numbers,
    is_picture,
    is_text_or_file,
    plain,
)
from certpri_core.datasets.shared_types import ClassNames
from certpri_core.datasets.sources.array_roles import ID_KEYS
from certpri_core.errors import InputError
from certpri_core.io import limits
from certpri_core.io.tables.row_source import cell_text
from certpri_core.io.text_files import read_text
from certpri_core.utils.phrases import quoted, shape_text

Item = dict[str, Any]
Items = Callable[[], Iterable[Item]]
_TOKEN_KEYS = {"input_ids", "attention_mask", "token_type_ids", "special_tokens_mask"}
_ROWS_AT_ONCE, _BYTES_AT_ONCE = 4_096, 32 * limits.MB


class _UnevenShapes(InputError):
    pass


def named_parts(item: Any) -> Item:
    """Name the parts of an item: (x, y), (x, y, path), (x1, x2, y) or a mapping."""
    if isinstance(item, Mapping):
        return {str(key): value for key, value in item.items()}
    if not isinstance(item, tuple | list) or not item or _is_number(item[0]):
        item = (item,)
    first, *rest = item
    if isinstance(first, Mapping):
        parts = named_parts(first)
    elif is_text_or_file(first):
        parts = _text_or_file(first)
    elif rest and not _is_label(rest[0], is_last=len(rest) == 1):
        # Whether the second is an input or a label is the model's to say.
        ends_in_label = len(rest) > 1 and _is_label(rest[-1], is_last=True)
        arrays = item[:-1] if ends_in_label else item
        parts = {f"arr_{at}": array for at, array in enumerate(arrays)}
        return parts | ({"y": rest[-1]} if ends_in_label else {})
    else:
        parts = {"x": first}
    if "x" in parts and len(rest) > 1 and _is_number(rest[0]) and rest[0] >= 8_000:
        raise InputError(
            "The items are (waveform, sample rate, …), and their label could be any other part. "
            "Give (waveform, label) pairs with sample_rate=, or the folder of recordings."
        )
    return parts | ({"y" if "x" in parts else "label": rest[0]} if rest else {})


def _text_or_file(value: Any) -> Item:
    """Whether strings are texts or paths shows only in their whole column."""
    if not isinstance(value, str | os.PathLike):
        return {"file": value}
    text = os.fspath(value)
    if text.lower().endswith(".txt") and os.path.isfile(text):  # noqa: PTH113 (it never raises)
        return {"text": read_text(Path(text), None)}
    return {"text": text}


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.number) or getattr(value, "shape", None) == ()


def _is_label(value: Any, *, is_last: bool) -> bool:
    return _is_number(value) or isinstance(value, str) or (is_last and not hasattr(value, "shape"))


def write_items(items: Items, stem: Path, classes: ClassNames, *, repeats: bool = True) -> Path:
    """Write the items beside `stem`. With `repeats`, each call of `items` starts from the first."""
    stream = iter(items())
    if (first := next(stream, None)) is None:
        raise InputError(f"The {stem.name} is empty: it has no inputs.")
    stream = _with_same_keys(chain([first], stream), stem.name)
    inputs = {key: value for key, value in first.items() if not _is_label_or_id(key)}
    arrays = [key for key, value in inputs.items() if getattr(as_numbers(value), "ndim", 0)]
    values = inputs.values()
    if not arrays and any(is_text_or_file(each) and not isinstance(each, str) for each in values):
        return _write_table(stream, stem, classes)
    if not arrays and all(is_text_or_file(value) or np.ndim(value) == 0 for value in values):
        if "text" in inputs:
            return _write_table(stream, stem, classes)
        if not any(hasattr(value, "__dict__") for value in values):
            return save_table([{k: plain(v) for k, v in item.items()} for item in stream], stem)
    if not arrays:
        kinds = ", ".join(type(value).__name__ for value in values)
        raise InputError(
            f"The {stem.name} holds {kinds or 'no inputs'}. Give tensors, arrays, texts, paths or "
            "PIL images, each alone or with its label."
        )
    try:
        return _write_arrays(stream, arrays, stem, classes)
    except _UnevenShapes:
        is_tokens = "input_ids" in arrays and set(arrays) <= _TOKEN_KEYS
        if not (is_tokens and repeats):
            raise
        shutil.rmtree(stem)
        return _write_table(map(_unpadded, items()), stem, classes)


def _is_label_or_id(key: str) -> bool:
    return key.lower() in (*TRUTH_KEYS, *ID_KEYS)


def _with_same_keys(items: Iterator[Item], name: str) -> Iterator[Item]:
    keys = None
    for at, item in enumerate(items):
        limits.check_count(f"The {name}", at + 1, limits.INPUTS, "inputs or more")
        keys = keys or item.keys()
        if item.keys() != keys:
            raise InputError(
                f"Item {at:,} of the {name} has {' and '.join(item)}, and the first has "
                f"{' and '.join(keys)}. Give inputs of one kind."
            )
        yield item


def _unpadded(item: Item) -> Item:
    if np.any(as_numbers(item.get("token_type_ids", 0))):
        raise InputError("The pairs of texts differ in length. Pad them all to one length.")
    ids = np.asarray(plain(item["input_ids"]))
    kept = np.asarray(plain(item.get("attention_mask", np.ones_like(ids)))) > 0
    others = {k: v for k, v in item.items() if _is_label_or_id(k) or isinstance(v, str)}
    return others | {"input_ids": str(ids[kept].tolist())}


def _write_arrays(
    items: Iterable[Item], keys: list[str], folder: Path, classes: ClassNames
) -> Path:
    folder.mkdir()
    labels_and_ids: dict[str, list[Any]] = {}
    with ExitStack() as stack:
        files = {key: stack.enter_context(_array_path(folder, key).open("wb")) for key in keys}
        writers = {key: _ArrayWriter(file, folder.name) for key, file in files.items()}
        for item in items:
            for key, value in item.items():
                if key in writers:
                    writers[key].add(value)
                elif _is_label_or_id(key):
                    labels_and_ids.setdefault(key, []).append(plain(value))
        for writer in writers.values():
            writer.write_header()
    for key, values in labels_and_ids.items():
        np.save(_array_path(folder, key), label_values(values))
    if classes:
        np.save(folder / "class_names.npy", np.array(classes, dtype=str))
    return folder


def _array_path(folder: Path, key: str) -> Path:
    if not key.replace("-", "_").isidentifier():
        raise InputError(f"The key {quoted(key)} of the {folder.name} is not a plain name.")
    return folder / f"{key}.npy"


def write_columns(columns: Mapping[str, np.ndarray], folder: Path) -> Path:
    folder.mkdir()
    for key, values in columns.items():
        np.save(_array_path(folder, key), values, allow_pickle=False)
    return folder


class _ArrayWriter:
    """Write an .npy file a row at a time. Its header has room for any count."""

    def __init__(self, file: IO[bytes], name: str) -> None:
        self._file, self._name, self._count = file, name, 0
        self._first: np.ndarray | None = None

    def add(self, value: Any) -> None:
        row = as_numbers(value)
        if row is not None and row.dtype == np.float64 and isinstance(value, list):
            row = row.astype(np.float32)
        if self._first is None:
            self._first = row
            self.write_header()
        first = self._first
        assert first is not None
        is_alike = row is not None and np.can_cast(row.dtype, first.dtype, "same_kind")
        if row is None or not is_alike or row.shape != first.shape:
            held = "no array" if row is None else f"{shape_text(row.shape)} of {row.dtype}"
            raise _UnevenShapes(
                f"Input {self._count:,} of the {self._name} is {held}, and the first is "
                f"{shape_text(first.shape)} of {first.dtype}. Resize or pad them to one shape, "
                "or give the files or texts themselves."
            )
        self._file.write(np.ascontiguousarray(row, first.dtype).tobytes())
        self._count += 1

    def write_header(self) -> None:
        assert self._first is not None
        shape, kind = (self._count, *self._first.shape), npy.dtype_to_descr(self._first.dtype)
        header = {"descr": kind, "fortran_order": False, "shape": shape}
        self._file.seek(0)
        npy.write_array_header_1_0(self._file, header)


def _write_table(items: Iterator[Item], stem: Path, classes: ClassNames) -> Path:
    import pyarrow as pa  # it is slow to load, and arrays never need it
    from pyarrow import parquet

    rows = ({key: _cell(key, value) for key, value in item.items()} for item in items)
    first, path = next(rows), stem.with_suffix(".parquet")
    whole_file = pa.struct({"bytes": pa.binary(), "path": pa.string()})
    fields = {key: whole_file if isinstance(c, dict) else pa.string() for key, c in first.items()}
    features = {key: {"_type": "ClassLabel", "names": classes} for key in TRUTH_KEYS if classes}
    schema = pa.schema(fields, {"huggingface": json.dumps({"info": {"features": features}})})
    with parquet.ParquetWriter(path, schema) as writer:
        for batch in _batches(chain([first], rows)):
            try:
                writer.write_table(pa.Table.from_pylist(batch, schema))
            except pa.ArrowException as error:
                raise InputError(f"The {stem.name} mixes kinds of input. Give one kind.") from error
    return path


def _batches(rows: Iterator[Item]) -> Iterator[list[Item]]:
    batch, size = [], 0
    for row in rows:
        batch.append(row)
        size += sum(len(c["bytes"] if isinstance(c, dict) else c) for c in row.values())
        if len(batch) == _ROWS_AT_ONCE or size > _BYTES_AT_ONCE:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def _cell(key: str, value: Any) -> str | dict[str, Any]:
    if is_picture(value):
        buffer = io.BytesIO()
        is_usual = value.mode in ("1", "L", "LA", "P", "RGB", "RGBA", "I;16")
        value.save(buffer, "PNG" if is_usual else "TIFF", compress_level=1, exif=b"")
        return {"bytes": buffer.getvalue(), "path": None}
    if isinstance(value, bytes):
        return {"bytes": value, "path": None}
    if isinstance(value, str | os.PathLike):
        return cell_text(os.fspath(value))
    return label_text(value) if _is_label_or_id(key) else cell_text(plain(value))
