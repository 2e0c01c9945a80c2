"""Read the rows of Parquet, Feather and Arrow files, or of a folder of their shards."""

import json
from collections.abc import Generator, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import pyarrow as pa
from pyarrow import parquet

from certpri_core.errors import InputError
from certpri_core.io import limits
from certpri_core.io.containers import shards_of
from certpri_core.io.streams import damaged, first_bytes
from certpri_core.io.tables.row_source import Row, RowSource, cell_text

_CELLS_AT_ONCE, _FILES_AT_ONCE = 200_000, 64


def arrow_source(path: Path) -> RowSource:
    with _arrow_errors_explained(path):
        schemas, count = [], 0
        for shard in shards_of(path):
            if _is_parquet(shard):
                with parquet.ParquetFile(shard) as file:
                    schemas.append(file.schema_arrow)
                    count += file.metadata.num_rows
            else:
                with _ipc(shard) as (schema, batches):
                    schemas.append(schema)
                    count += sum(map(len, batches))
            limits.check_count(path.name, count, limits.INPUTS, "rows")
    schema = schemas[0]
    if any(other.names != schema.names for other in schemas):
        raise InputError(f"The files in {path.name} have different columns. Give one of them.")
    embedded = [at for at, field in enumerate(schema) if _holds_files(field.type)]
    rows = partial(_rows, path, schema, embedded)
    files, names = partial(_embedded_files, path), _class_names(schema)
    return RowSource(rows, named=True, embedded=embedded, files=files, class_names=names)


def _embedded_files(path: Path, column: int) -> Iterator[bytes | None]:
    """Yield the content of each row's file, or None where the row only names one."""
    with _arrow_errors_explained(path):
        for batch in read_batches(path, _FILES_AT_ONCE):
            cells = batch.column(column)
            for cell in cells.field("bytes") if pa.types.is_struct(cells.type) else cells:
                yield cell.as_py()


def _rows(path: Path, schema: pa.Schema, embedded: list[int]) -> Generator[Row]:
    yield 0, list(schema.names)
    size, line = _FILES_AT_ONCE if embedded else max(1, _CELLS_AT_ONCE // max(1, len(schema))), 1
    with _arrow_errors_explained(path):
        for batch in read_batches(path, size):
            columns = [
                _file_names(cells) if at in embedded else _values(cells)
                for at, cells in enumerate(batch.columns)
            ]
            for values in zip(*columns, strict=True):
                yield line, [cell_text(value) for value in values]
                line += 1


def _values(cells: pa.Array) -> list:
    # Through text, a float32 0.1 stays 0.1 on the screen.
    return (cells.cast("string") if cells.type == "float" else cells).to_pylist()


def _file_names(cells: pa.Array) -> list:
    has_names = pa.types.is_struct(cells.type) and cells.type.get_field_index("path") >= 0
    return cells.field("path").to_pylist() if has_names else [None] * len(cells)


def _holds_files(kind: pa.DataType) -> bool:
    if pa.types.is_struct(kind):
        return kind.get_field_index("bytes") >= 0
    return bool(pa.types.is_binary(kind) or pa.types.is_large_binary(kind))


def _class_names(schema: pa.Schema) -> dict[int, list[str]]:
    """Hugging Face's `datasets` keeps the names of a ClassLabel in the file's metadata."""
    found = {}
    with suppress(KeyError, ValueError, TypeError, AttributeError):
        features = json.loads((schema.metadata or {})[b"huggingface"])["info"]["features"]
        for at, name in enumerate(schema.names):
            feature = features.get(name, {})
            feature = feature[0] if isinstance(feature, list) else feature.get("feature", feature)
            if feature.get("_type") == "ClassLabel":
                found[at] = list(map(str, feature["names"]))
    return found


def _is_parquet(path: Path) -> bool:
    return first_bytes(path).startswith(b"PAR1") or path.suffix.lower() in (".parquet", ".pq")


def read_batches(path: Path, size: int) -> Generator[pa.RecordBatch]:
    for shard in shards_of(path):
        if _is_parquet(shard):
            with parquet.ParquetFile(shard, buffer_size=limits.MB, pre_buffer=False) as file:
                yield from file.iter_batches(size)
        else:
            with _ipc(shard) as (_, batches):
                for batch in batches:
                    yield from (batch.slice(start, size) for start in range(0, len(batch), size))


@contextmanager
def _ipc(path: Path) -> Iterator[tuple[pa.Schema, Iterator[pa.RecordBatch]]]:
    with pa.memory_map(str(path)) as file:
        if first_bytes(path).startswith(b"ARROW1"):
            reader = pa.ipc.open_file(file)
            yield reader.schema, map(reader.get_batch, range(reader.num_record_batches))
        else:
            reader = pa.ipc.open_stream(file)
            yield reader.schema, iter(reader)


@contextmanager
def _arrow_errors_explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError) as error:
        raise damaged(path.name, str(error).rstrip(". \n")) from error
