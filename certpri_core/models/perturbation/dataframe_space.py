"""A DataFrame's rows. Only quantities move: categories, texts and blanks stay as they are."""

from dataclasses import replace
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
import torch

from certpri_core.datasets.table_hints import Feature, Spread
from certpri_core.errors import warning
from certpri_core.models.dataframe_rows import RowCall, Rows
from certpri_core.models.input_reader import Inputs, Sample
from certpri_core.models.inspection.output_selection import find_head
from certpri_core.models.model import Model
from certpri_core.models.perturbation.space import Placement, Space, at_rows
from certpri_core.models.tensors.batches import Forward, in_groups
from certpri_core.tasks import Task
from certpri_core.utils.phrases import listing


def unmoved_note(task: Task) -> str:
    why = "The inputs hold only categories or texts, which cannot be moved a little"
    if task.has_classes:
        return f"{why}. There is no γ_L, so they are ranked by confidence."
    return warning(f"{why}. With neither γ_L nor a confidence, their order says nothing.")


class RowSpace(Space):
    """The head takes the moved numbers, and for each point the place of the rest of its row."""

    def __init__(self, model: Model, call: RowCall, sample: Sample, task: Task) -> None:
        rows = sample.inputs.rows
        assert rows is not None
        features = call.hint.features_of(len(rows.spreads))
        moving = {
            at: spread
            for at, spread in enumerate(rows.spreads)
            if spread and _may_move(features[at], spread)
        }
        self._call, self._columns, self.moves = call, list(moving), bool(moving)
        self._still = [at for at in range(len(features)) if at not in moving]
        # Code of the model's own may take a root or a logarithm, so it gets no unusual value.
        ranges = [
            (spread.low, spread.high) if features[at].kind == "unknown" else (-np.inf, np.inf)
            for at, spread in moving.items()
        ]
        self._low, self._high = np.reshape(ranges, (-1, 2)).T
        units = [(spread.center, spread.unit) for spread in moving.values()] or [(0.0, 1.0)]
        self._center, self._unit = torch.tensor(units, dtype=torch.float64).T
        self._placed: WeakValueDictionary[int, Rows] = WeakValueDictionary()
        self._first = self.place(sample.inputs)
        self.example, self.group = (
            self._first.arguments(self._first.origin, None),
            model.fixed_batch,
        )
        trial = [
            tensor[torch.arange(self.group or len(tensor)) % len(tensor)] for tensor in self.example
        ]
        self.head = find_head(replace(model, call=self._run), task, *trial)
        self.notes = list(self.head.notes)
        if not moving:
            self.notes.append(unmoved_note(task))
        elif self._still:
            still = listing(rows.frame.columns[self._still])
            self.notes.append(
                f"γ_L moves quantities only. These columns stay as they are: {still}."
            )

    def place(self, inputs: Inputs) -> Placement:
        table = inputs.rows
        assert table is not None
        self._placed[id(table)] = table
        numbers = table.numbers(self._columns) if self.moves else np.zeros((len(inputs), 1))
        values = torch.from_numpy(np.ascontiguousarray(numbers))
        blank = ~values.isfinite() | torch.from_numpy(np.isin(numbers, self._call.hint.blank_marks))
        origin = ((values - self._center) / self._unit).masked_fill(blank, 0)
        unit, everyone = self._unit * ~blank, torch.arange(len(inputs))

        def arguments(points: torch.Tensor, rows: torch.Tensor | None) -> tuple[torch.Tensor, ...]:
            owners, move = at_rows(everyone, rows), points - at_rows(origin, rows)
            places = torch.stack([torch.full_like(owners, id(table)), owners], dim=1)
            return at_rows(values, rows) + move * at_rows(unit, rows), places

        return Placement(origin, arguments)

    def around(self, head: Forward, *, any_batch: bool = False) -> Forward:
        return in_groups(head, self.group)

    def _run(self, numbers: torch.Tensor, places: torch.Tensor) -> Any:
        import pandas as pd

        table, owners = self._placed[int(places[0, 0])], places[:, 1].numpy()
        moved, own = numbers.numpy(force=True), table.numbers(self._columns)[owners]
        if not self.moves or np.array_equal(moved, own, equal_nan=True):
            return self._call.on_frame(table.frame.take(owners).reset_index(drop=True))
        moved = moved.clip(np.fmin(self._low, own), np.fmax(self._high, own))
        parts = [
            table.frame.iloc[owners, self._still].reset_index(drop=True),
            pd.DataFrame(moved, columns=table.frame.columns[self._columns]),
        ]
        frame = pd.concat(parts, axis=1).iloc[:, np.argsort([*self._still, *self._columns])]
        return self._call.on_frame(frame)


def _may_move(feature: Feature, spread: Spread) -> bool:
    if feature.kind == "unknown":
        return not spread.discrete
    is_flag = spread.discrete and spread.low >= 0 and spread.high <= 1
    return feature.kind == "number" and not is_flag
