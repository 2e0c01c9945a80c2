"""Read the items of a torch Dataset or DataLoader, in the dataset's own order."""

import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from certpri_core.datasets.in_memory.item_writer import Item, named_parts
from certpri_core.datasets.in_memory.value_types import as_numbers, is_a
from certpri_core.errors import warning

_SHUFFLING_SAMPLERS = ("RandomSampler", "WeightedRandomSampler", "DistributedSampler")


class TorchItems:
    """Call it to iterate over a dataset, a loader, or any other sequence or iterable."""

    def __init__(self, source: Any) -> None:
        self._loader = source if is_a(source, "torch", "DataLoader") else None
        self._dataset = dataset = source if self._loader is None else source.dataset
        self._is_stream = is_a(dataset, "torch", "IterableDataset") or not (
            hasattr(dataset, "__getitem__") and hasattr(dataset, "__len__")
        )
        self.notes: list[str] = []
        self._indices = range(0) if self._is_stream else self._chosen_indices()
        inner, places = dataset, self._indices
        while is_a(inner, "torch", "Subset"):
            inner, places = inner.dataset, [int(inner.indices[at]) for at in places]
        self.classes = _classes(inner)
        self._ids = _file_names(inner, places)
        if self._ids is None and not isinstance(self._indices, range):
            self._ids = list(map(str, self._indices))
        if is_a(dataset, "torch", "IterableDataset"):
            advice = "For others, yield a dict with 'id'."
            self.notes.append(f"Ids count the items as they came. {advice}")
        if self._indices and is_a(dataset, "torch", "Dataset") and self._is_random():
            advice = "Give one without random transforms, as for evaluation."
            self.notes.append(warning(f"The dataset gives another input each time. {advice}"))

    def __call__(self) -> Iterator[Item]:
        if self._loader is not None:
            items = self._loaded()
        elif self._is_stream:
            items = map(named_parts, self._dataset)
        else:
            items = (named_parts(self._dataset[index]) for index in self._indices)
        if self._ids is None or len(set(self._ids)) < len(self._ids):
            return items
        return ({"id": name} | item for name, item in zip(self._ids, items, strict=True))

    def _chosen_indices(self) -> Sequence[int]:
        """A loader may shuffle, repeat or drop inputs. Each is read once, and keeps its index."""
        every = range(len(self._dataset))
        if self._loader is None:
            return every
        batches = self._loader.batch_sampler
        sampler = self._loader.sampler if batches is None else getattr(batches, "sampler", None)
        if shuffles := type(sampler).__name__ in _SHUFFLING_SAMPLERS:
            self.notes.append("The loader shuffles, so its dataset was read in its own order.")
        if shuffles or type(sampler).__name__ == "SequentialSampler":
            return range(len(getattr(sampler, "data_source", every)))
        if isinstance(sampler, Sequence | np.ndarray):
            return list(dict.fromkeys(map(int, sampler)))
        drawn = (at for batch in batches for at in batch) if sampler is None else sampler
        found = sorted(set(map(int, drawn)))
        return every if len(found) == len(every) else found

    def _loaded(self) -> Iterator[Item]:
        """Yield the items through the loader's `collate_fn`, which may do some preprocessing."""
        loader, indices = self._loader, self._indices
        assert loader is not None
        is_batched = loader.batch_sampler is not None
        if not self._is_stream:
            size = loader.batch_size or 32
            parts = [list(indices[at : at + size]) for at in range(0, len(indices), size)]
            unbatched = {"sampler": indices, "batch_size": None}
            loader = sys.modules["torch"].utils.data.DataLoader(
                self._dataset,
                collate_fn=loader.collate_fn,
                num_workers=loader.num_workers,
                worker_init_fn=loader.worker_init_fn,
                **({"batch_sampler": parts} if is_batched else unbatched),
            )
        for batch in loader:
            yield from map(named_parts, _uncollated(batch) if is_batched else [batch])

    def _is_random(self) -> bool:
        first, again = (named_parts(self._dataset[self._indices[0]]) for _ in range(2))
        pairs = ((as_numbers(first[key]), as_numbers(again[key])) for key in first)
        return any(a is not None and not np.array_equal(a, b, equal_nan=True) for a, b in pairs)  # type: ignore[arg-type]


def _uncollated(batch: Any) -> list[Any]:
    """Split a collated batch into its items."""
    if isinstance(batch, Mapping):
        columns = zip(*map(_uncollated, batch.values()), strict=True)
        return [dict(zip(batch, row, strict=True)) for row in columns]
    if isinstance(batch, list | tuple) and _are_columns(batch):
        rows = list(zip(*map(_uncollated, batch), strict=True))
        # A list of numbers is collated as one tensor for each of its places.
        are_numbers = all(getattr(part, "ndim", 0) == 1 for part in batch)
        return list(np.stack([part.numpy() for part in batch], 1)) if are_numbers else rows
    return list(batch)


def _are_columns(batch: Sequence[Any]) -> bool:
    return all(
        isinstance(part, Mapping | list | tuple) or getattr(part, "ndim", 0) for part in batch
    )


def _classes(dataset: Any) -> list[str] | None:
    """Return torchvision's class names, unless a transform renumbers the labels."""
    names = getattr(dataset, "classes", None)
    if getattr(dataset, "target_transform", None) or not isinstance(names, list | tuple):
        return None
    return [", ".join(name) if isinstance(name, tuple) else str(name) for name in names]


def _file_names(dataset: Any, places: Sequence[int]) -> list[str] | None:
    if not is_a(dataset, "torchvision", "DatasetFolder") or len(dataset.samples) != len(dataset):
        return None
    paths = (os.path.relpath(dataset.samples[at][0], dataset.root) for at in places)
    return [path.replace(os.sep, "/") for path in paths]
