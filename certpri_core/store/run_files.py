"""Where a run keeps its files."""

import shutil
from contextlib import suppress
from pathlib import Path

import numpy as np

from certpri_core.store.checkpoint_file import COUNT_SUFFIX
from certpri_core.utils.atomic_files import PARTIAL, atomic_write

_TABLES = "scores-*.npy"
_DRAFTS = (f"*{PARTIAL}", ".traits-*", ".signals-*")


class RunFiles:
    def __init__(self, workspace: Path, run_id: str) -> None:
        self.folder = workspace / "runs" / run_id
        self.model = self.folder / "model"
        self.uploads = self.folder / "uploads"
        self.prepared = self.folder / "prepared"
        self.checkpoints = self.folder / "checkpoints"
        self.signals = self.folder / "signals"
        self.attributes = self.folder / "traits"
        self.results = self.folder / "results"
        self.logs = self.folder / "logs"

    def table_path(self) -> Path | None:
        """Return the newest score table's path. The queue is open once there is one."""
        return max(self.folder.glob(_TABLES), default=None)

    def publish(self, table: np.ndarray) -> None:
        """Write a new score table beside the old, which readers may still have mapped."""
        for torn in self.folder.glob(f".*{PARTIAL}"):  # left by a job that was killed here
            torn.unlink(missing_ok=True)
        versions = sorted(self.folder.glob(_TABLES))
        number = int(versions[-1].stem.partition("-")[2]) + 1 if versions else 1
        with atomic_write(self.folder / f"scores-{number:08d}.npy") as file:
            np.save(file, table)
        self.retire_tables(keep=2)

    def retire_tables(self, keep: int) -> None:
        for path in sorted(self.folder.glob(_TABLES))[:-keep]:
            with suppress(OSError):  # Windows refuses while a reader has it mapped
                path.unlink()

    def result_path(self, name: str) -> Path:
        return self.results / f"{name}.npz"

    def save_result(self, name: str, **arrays: np.ndarray) -> None:
        self.results.mkdir(exist_ok=True)
        with atomic_write(self.result_path(name)) as file:
            np.savez(file, allow_pickle=False, **arrays)

    def result(self, name: str) -> dict[str, np.ndarray] | None:
        if not self.has_result(name):
            return None
        with np.load(self.result_path(name)) as arrays:
            return dict(arrays)

    def has_result(self, name: str) -> bool:
        return self.result_path(name).exists()

    def drop_result(self, name: str) -> None:
        self.result_path(name).unlink(missing_ok=True)

    def copy_to(self, other: "RunFiles") -> None:
        """Copy the files. A job may be writing, so whatever points at data goes before it."""
        other.checkpoints.mkdir(parents=True)
        while table := self.table_path():
            with suppress(FileNotFoundError):  # retired meanwhile, so there is a newer one
                shutil.copyfile(table, other.folder / table.name)
                break
        for count in self.checkpoints.glob(f"*{COUNT_SUFFIX}"):
            shutil.copyfile(count, other.checkpoints / count.name)

        def ignored(folder: str, names: list[str]) -> set[str]:
            copied = {self.folder: _TABLES, self.checkpoints: f"*{COUNT_SUFFIX}"}.get(Path(folder))
            return shutil.ignore_patterns(*_DRAFTS, copied or "")(folder, names)

        shutil.copytree(self.folder, other.folder, ignore=ignored, dirs_exist_ok=True)
