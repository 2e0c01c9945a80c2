"""Save a DataFrame as a Parquet file, and restore its columns with the same dtypes and values.

Parquet alone forgets categories that are numbers or unused, and whether a blank was None or NaN.
"""

import base64
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from certpri_core.errors import InputError
from certpri_core.utils.phrases import quoted

_KEY = b"certpri.columns"
_PANDAS_BLANKS = {"None": None, "<NA>": pd.NA}


def save_frame(frame: pd.DataFrame, path: Path) -> None:
    """Write the columns, without the index."""
    arrays, kept = {}, {}
    for label, column in frame.items():
        name = str(label)
        if name in arrays:
            raise InputError(f"The DataFrame has two columns named {quoted(name)}. Rename one.")
        try:
            arrays[name], kept[name] = _to_arrow(column.reset_index(drop=True))
        except (pa.ArrowException, TypeError, OverflowError) as error:
            held = " and ".join(sorted({type(cell).__name__ for cell in column.dropna()})[:4])
            raise InputError(
                f"The column {quoted(name)} of the DataFrame holds {held} values, which a table "
                "cannot keep. Give it one plain type with astype, or drop it."
            ) from error
    table = pa.table(arrays, metadata={_KEY: json.dumps(kept)})
    parquet.write_table(table, path, row_group_size=65_536)


def _to_arrow(column: pd.Series) -> tuple[pa.Array, dict[str, str]]:
    if isinstance(column.dtype, pd.SparseDtype):
        column = column.sparse.to_dense()
    if isinstance(column.dtype, pd.CategoricalDtype):
        categories = column.cat.categories
        plain = pa.Table.from_pandas(pd.DataFrame({"categories": categories}))
        kept = {"categories": base64.b64encode(to_bytes(plain)).decode()}
        kept["dtype"] = "ordered" if column.cat.ordered else "category"
        codes = column.cat.codes.to_numpy()
        return pa.array(_storable(categories)).take(pa.array(codes, mask=codes < 0)), kept
    kept = {"dtype": str(column.dtype)}
    if column.dtype == object and column.hasnans:
        kept["blank"] = str(column[column.isna()].iloc[0])
    return pa.array(column, from_pandas=True), kept


def _storable(categories: pd.Index) -> pd.Index:
    """Intervals and the like are saved as the text that people know them by."""
    return categories if categories.dtype.kind in "biufM" else pd.Index(map(str, categories))


def to_bytes(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return bytes(sink.getvalue())


def from_bytes(data: bytes) -> pa.Table:
    return pa.ipc.open_stream(data).read_all()


def column_types(schema: pa.Schema) -> list[dict[str, str]]:
    """Return what `save_frame` or pandas recorded of each column, for `ColumnType.stored`."""
    own = json.loads((schema.metadata or {}).get(_KEY, b"{}"))
    by_pandas = {
        column["field_name"]: {"dtype": column["numpy_type"]}
        for column in (schema.pandas_metadata or {}).get("columns", ())
        if column["numpy_type"].startswith(("Int", "UInt", "Float", "boolean", "string"))
        and column["pandas_type"] != "categorical"
    }
    return [own.get(name) or by_pandas.get(name, {}) for name in schema.names]


@dataclass(frozen=True)
class ColumnType:
    dtype: Any = None  # None leaves it to Arrow
    blank: Any = np.nan  # in a column of objects

    @classmethod
    def stored(cls, kept: dict[str, str]) -> "ColumnType":
        if "categories" not in kept:
            return cls(kept.get("dtype"), _PANDAS_BLANKS.get(kept.get("blank", ""), np.nan))
        categories = from_bytes(base64.b64decode(kept["categories"])).to_pandas()["categories"]
        return cls(pd.CategoricalDtype(pd.Index(categories.array), kept["dtype"] == "ordered"))

    def restore(self, cells: pa.ChunkedArray) -> pd.Series:
        if self.dtype is None:
            return cells.to_pandas()
        if self.dtype == "object":
            values = [self.blank if cell is None else cell for cell in cells.to_pylist()]
            return pd.Series(values, dtype=object)
        # As floats, long integers beside a blank would be rounded.
        column = cells.to_pandas(integer_object_nulls=True)
        if isinstance(self.dtype, pd.CategoricalDtype):
            codes = _storable(self.dtype.categories).get_indexer(pd.Index(column))
            return pd.Series(pd.Categorical.from_codes(codes, dtype=self.dtype))
        return column.astype(self.dtype)
