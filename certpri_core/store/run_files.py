"""Where a run keeps its files."""

import shutil
from contextlib import suppress
from pathlib import Path

import numpy as np

from certpri_core.store.atomic_files import PARTIAL, whole_file
from certpri_core.store.checkpoint_file import COUNT_SUFFIX, RecordFile

_TABLES = "scores-*.npy"
_DRAFTS = (f"*{PARTIAL}", ".traits-*", ".signals-*")


def checkpoint(folder: Path, name: str) -> RecordFile:
    return RecordFile(folder / f"{name}.npy")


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
        """The newest score table. The queue is open once there is one."""
        return max(self.folder.glob(_TABLES), default=None)

    def publish(self, table: np.ndarray) -> None:
        """Write a new version beside the old, which readers may still have mapped."""
        for torn in self.folder.glob(f".*{PARTIAL}"):  # left by a job that was killed here
            torn.unlink(missing_ok=True)
        versions = sorted(self.folder.glob(_TABLES))
        number = int(versions[-1].stem.partition("-")[2]) + 1 if versions else 1
        with whole_file(self.folder / f"scores-{number:08d}.npy") as file:
            np.save(file, table)
        self.retire_tables(keep=2)

    def retire_tables(self, keep: int) -> None:
        for path in sorted(self.folder.glob(_TABLES))[:-keep]:
            with suppress(OSError):  # Windows refuses while a reader has it mapped
                path.unlink()

    def save_result(self, name: str, **arrays: np.ndarray) -> None:
        self.results.mkdir(exist_ok=True)
        with whole_file(self.results / f"{name}.npz") as file:
            np.savez(file, allow_pickle=False, **arrays)

    def result(self, name: str) -> dict[str, np.ndarray] | None:
        path = self.results / f"{name}.npz"
        if not path.exists():
            return None
        with np.load(path) as arrays:
            return dict(arrays)

    def has_result(self, name: str) -> bool:
        return (self.results / f"{name}.npz").exists()

    def drop_result(self, name: str) -> None:
        (self.results / f"{name}.npz").unlink(missing_ok=True)

    def copy_to(self, other: "RunFiles") -> None:
        """Copy while a job may be writing: whatever points at data goes before that data."""
        other.checkpoints.mkdir(parents=True)
        while table := self.table_path():
            with suppress(FileNotFoundError):  # retired meanwhile, so there is a newer one
                shutil.copyfile(table, other.folder / table.name)
                break
        for count in self.checkpoints.glob(f"*{COUNT_SUFFIX}"):
            shutil.copyfile(count, other.checkpoints / count.name)

        def passed_over(folder: str, names: list[str]) -> set[str]:
            copied = {self.folder: _TABLES, self.checkpoints: f"*{COUNT_SUFFIX}"}.get(Path(folder))
            return shutil.ignore_patterns(*_DRAFTS, copied or "")(folder, names)

        shutil.copytree(self.folder, other.folder, ignore=passed_over, dirs_exist_ok=True)
