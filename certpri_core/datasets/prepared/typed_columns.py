"""Store a Parquet or Arrow file's input columns with the types that they were saved with."""

from collections.abc import Sequence
from contextlib import closing
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from certpri_core.datasets.prepared.byte_packs import Pack, write_pack
from certpri_core.io.tables.dataframes import ColumnType, column_types, from_bytes, to_bytes
from certpri_core.io.tables.parquet import read_batches

_TYPED = "typed"
_CELLS_AT_ONCE = 200_000
_BLOCK_BYTES = 2**18  # reading one row costs a block


def _schema(path: Path) -> pa.Schema:
    with closing(read_batches(path, 1)) as batches:
        return next(batches).schema


def numeric_columns(path: Path) -> list[bool]:
    schema = _schema(path)
    return [
        (pa.types.is_integer(field.type) or pa.types.is_floating(field.type))
        and "categories" not in kept
        for field, kept in zip(schema, column_types(schema), strict=True)
    ]


def write_typed_columns(source: Path, columns: Sequence[int], folder: Path) -> dict[str, Any]:
    """Copy these columns, and return the details that `TypedRows` opens them with."""
    starts, schema = [0], _schema(source)
    with write_pack(folder / _TYPED) as pack:
        for batch in read_batches(source, max(1, _CELLS_AT_ONCE // len(schema))):
            table = pa.table({str(at): batch.column(at) for at in columns})
            step = max(1, len(table) * _BLOCK_BYTES // max(1, table.nbytes))
            for start in range(0, len(table), step):
                block = table.slice(start, step)
                pack.add(to_bytes(block))
                starts.append(starts[-1] + len(block))
    types = column_types(schema)
    return {"starts": starts, "types": [types[at] for at in columns]}


class TypedRows:
    def __init__(self, folder: Path, details: dict[str, Any]) -> None:
        self._blocks, self._starts = Pack(folder / _TYPED), np.array(details["starts"])
        self._types = [ColumnType.stored(kept) for kept in details["types"]]

    def columns(self, indices: np.ndarray) -> list[pd.Series]:
        order = np.argsort(indices, kind="stable")
        blocks = np.searchsorted(self._starts, indices[order], side="right") - 1
        parts = [
            from_bytes(self._blocks[block]).take([row - self._starts[block] for _, row in rows])
            for block, rows in groupby(zip(blocks, indices[order], strict=True), lambda x: x[0])
        ]
        table = pa.concat_tables(parts, promote_options="permissive").take(np.argsort(order))
        return [kind.restore(cells) for kind, cells in zip(self._types, table.columns, strict=True)]
