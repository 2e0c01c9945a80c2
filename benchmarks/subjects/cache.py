"""Folders that are built once, whoever asks first."""

import pickle
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from filelock import FileLock

T = TypeVar("T")


def cached_folder(folder: Path, build: Callable[[Path], None]) -> Path:
    """Return `folder`, filled by `build` if it is not there. It appears whole or not at all."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(folder.with_name(f"{folder.name}.lock")):
        if not folder.exists():
            partial = folder.with_name(f"{folder.name}.partial")
            shutil.rmtree(partial, ignore_errors=True)
            partial.mkdir()
            build(partial)
            partial.rename(folder)
    return folder


def cached_value(folder: Path, compute: Callable[[], T]) -> T:
    def build(partial: Path) -> None:
        (partial / "value.pickle").write_bytes(pickle.dumps(compute()))

    return pickle.loads((cached_folder(folder, build) / "value.pickle").read_bytes())
