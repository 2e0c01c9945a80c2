"""Store many byte strings in one file, and read each by its position."""

from array import array
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np

_SPANS = ".spans.npy"
_BYTES = ".bin"


class PackWriter:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.bounds = array("q", [0])
        self.order: np.ndarray | None = None  # set it to store the items in another order

    def add(self, data: bytes) -> None:
        self.bounds.append(self.bounds[-1] + self._file.write(data))

    def add_texts(self, texts: Iterable[str]) -> None:
        for text in texts:
            self.add(text.encode(errors="replace"))


@contextmanager
def write_pack(stem: Path) -> Iterator[PackWriter]:
    with stem.with_suffix(_BYTES).open("wb") as file:
        writer = PackWriter(file)
        yield writer
    bounds = np.asarray(writer.bounds)
    spans = np.stack([bounds[:-1], bounds[1:]], axis=1)
    np.save(stem.with_suffix(_SPANS), spans if writer.order is None else spans[writer.order])


class Pack:
    def __init__(self, stem: Path) -> None:
        self._path = stem.with_suffix(_BYTES)
        self._spans = np.load(stem.with_suffix(_SPANS), mmap_mode="r")

    def __len__(self) -> int:
        return len(self._spans)

    def __getitem__(self, index: int) -> bytes:
        return self.items(np.array([index]))[0]

    def items(self, indices: np.ndarray) -> list[bytes]:
        found = []
        with self._path.open("rb") as file:
            for start, end in self._spans[np.asarray(indices, np.int64)].tolist():
                file.seek(start)
                found.append(file.read(end - start))
        return found

    def texts(self, indices: np.ndarray) -> list[str]:
        return [item.decode() for item in self.items(indices)]

    def all_texts(self) -> Iterator[str]:
        for start in range(0, len(self), 65_536):
            yield from self.texts(np.arange(start, min(start + 65_536, len(self))))
