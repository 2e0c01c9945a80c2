"""Models that take a DataFrame, and the rows that they are given."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from certpri_core.datasets.prepared.dataset import Dataset
from certpri_core.datasets.table_hints import Framed, Spread, TableHint
from certpri_core.models.model import Model

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class RowCall:
    """Takes tensors as any model does, and a table's rows through `on_frame`."""

    on_tensors: Callable[..., Any]
    on_frame: Callable[["pd.DataFrame"], Any]
    hint: TableHint

    def __call__(self, *tensors: Any) -> Any:
        return self.on_tensors(*tensors)


@dataclass(frozen=True)
class Rows:
    frame: "pd.DataFrame"
    spreads: list[Spread | None]

    def __getitem__(self, rows: slice) -> "Rows":
        return Rows(self.frame.iloc[rows], self.spreads)

    def numbers(self, columns: list[int]) -> np.ndarray:
        return self.frame.iloc[:, columns].to_numpy(np.float64, na_value=np.nan, copy=True)

    def stand_in(self) -> np.ndarray:
        """Finite numbers, for code that only sizes or plots the inputs."""
        columns = [at for at, spread in enumerate(self.spreads) if spread]
        if not columns:
            return np.zeros((len(self.frame), 1))
        return np.nan_to_num(self.numbers(columns), posinf=0, neginf=0)


def read_rows(model: Model, dataset: Dataset, indices: np.ndarray) -> Rows | None:
    """None unless the model takes a DataFrame and the dataset has one."""
    if not isinstance(model.call, RowCall) or model.preprocess:
        return None
    if model.call.hint.texts and dataset.form == "text":
        import pandas as pd

        texts = [dataset.original(int(index)) for index in indices]
        return Rows(pd.DataFrame({"text": texts}, dtype=object), [None])
    if isinstance(dataset, Framed) and dataset.spreads:
        return Rows(dataset.frame(indices), dataset.spreads)
    return None
