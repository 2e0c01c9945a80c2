"""A checkpoint: a .npy file of records that fills from the front."""

import os
from pathlib import Path

import numpy as np

from certpri_core.utils.atomic_files import atomic_write

COUNT_SUFFIX = ".count"


class CheckpointFile:
    """Records count only once a second file says so. A crash then loses at most one chunk."""

    def __init__(self, folder: Path, name: str) -> None:
        self.path = folder / f"{name}.npy"
        self._count_path = self.path.with_suffix(COUNT_SUFFIX)

    def __len__(self) -> int:
        return int(self._count_path.read_text()) if self._count_path.exists() else 0

    def read(self, start: int, stop: int) -> np.ndarray:
        return np.array(np.load(self.path, mmap_mode="r")[start:stop])

    def write(self, start: int, records: np.ndarray, total: int) -> None:
        """Store `records` from position `start`, in a file with room for `total`."""
        if start == 0:
            self.path.parent.mkdir(exist_ok=True)
            np.lib.format.open_memmap(self.path, "w+", records.dtype, (total,))
        header = np.load(self.path, mmap_mode="r").offset
        # Writing through a memory map would end the process with no message on a full disk.
        with self.path.open("r+b") as file:
            file.seek(header + start * records.dtype.itemsize)
            file.write(records.tobytes())
            file.flush()
            os.fsync(file.fileno())
        with atomic_write(self._count_path) as file:
            file.write(str(start + len(records)).encode())
