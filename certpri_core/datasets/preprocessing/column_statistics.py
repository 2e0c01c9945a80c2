"""Measure the range and scale of each numeric column that a model gets."""

from collections.abc import Sequence

import numpy as np

from certpri_core.datasets.prepared.table_cells import Cells
from certpri_core.datasets.preprocessing.column_encoder import Column
from certpri_core.datasets.table_hints import ColumnSpread

_FEW_VALUES, _RECURRENCE = 20, 3
_FIRST_LOOK = 1_000


def spread_of(values: np.ndarray, center: float = 0.0, unit: float = 1.0) -> ColumnSpread | None:
    present = values[~np.isnan(values)].astype(np.float64)
    if not len(present):
        return None
    most = min(_FEW_VALUES, len(present) // _RECURRENCE)
    recur = all(len(np.unique(part)) <= most for part in (present[:_FIRST_LOOK], present))
    discrete = recur or bool((present == present.round()).all())
    return ColumnSpread(center, unit, float(present.min()), float(present.max()), discrete)


def spreads_of(
    columns: Sequence[Column], cells: Cells, standardizer: tuple[np.ndarray, np.ndarray]
) -> list[ColumnSpread | None]:
    """Return the statistics of each of the columns' outputs, or None for a category's."""
    outputs = [column for column in columns for _ in column.outputs]
    places: dict[str, list[int]] = {}
    for at, column in enumerate(outputs):
        if column.categories is None:
            places.setdefault(column.name, []).append(at)
    spreads: list[ColumnSpread | None] = [None] * len(outputs)
    for name, values in zip(cells.names, cells.whole_columns(), strict=True):
        for at in places.get(name, ()):
            scaled = (values - outputs[at].center) / outputs[at].scale
            spreads[at] = spread_of(scaled, *(float(part[at]) for part in standardizer))
    return spreads
