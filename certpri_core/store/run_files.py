"""Where a run keeps its files."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
from filelock import FileLock

from certpri_core.io.stored_files import load_arrays
from certpri_core.store.checkpoint_file import COUNT_SUFFIX
from certpri_core.utils.atomic_files import PARTIAL, atomic_write

_TABLES = "scores-*.npy"
_DRAFTS = (f"*{PARTIAL}", ".traits-*", ".signals-*", ".change*")
_COMMITTED = ".change"  # the files of a change that has happened, on their way into place


class RunFiles:
    def __init__(self, workspace: Path, run_id: str) -> None:
        self._lock_path = workspace / "change.lock"
        self.folder = workspace / "runs" / run_id
        self.model = self.folder / "model"
        self.uploads = self.folder / "uploads"
        self.prepared = self.folder / "prepared"
        self.checkpoints = self.folder / "checkpoints"
        self.signals = self.folder / "signals"
        self.attributes = self.folder / "traits"
        self.results = self.folder / "results"
        self.opinion_list = self.folder / "opinions" / "sources.json"
        self.candidates = self.folder / "candidates"
        self.logs = self.folder / "logs"

    def table_path(self) -> Path | None:
        """Return the newest score table's path. The queue is open once there is one."""
        return max(self.folder.glob(_TABLES), default=None)

    def publish(self, table: np.ndarray) -> None:
        """Write a new score table beside the old, which readers may still have mapped."""
        for torn in self.folder.glob(f".*{PARTIAL}"):  # left by a job that was killed here
            torn.unlink(missing_ok=True)
        with atomic_write(self._next_table_path()) as file:
            np.save(file, table)
        self.retire_tables(keep=2)

    def _next_table_path(self) -> Path:
        newest = self.table_path()
        number = int(newest.stem.partition("-")[2]) + 1 if newest else 1
        return self.folder / f"scores-{number:08d}.npy"

    @contextmanager
    def change(self) -> Iterator["RunFiles"]:
        """Yield an empty run to write into. Its files then replace these: all of them, or none."""
        with tempfile.TemporaryDirectory(prefix=".change-", dir=self.folder) as scratch:
            draft = RunFiles(Path(scratch), self.folder.name)
            draft.folder.mkdir(parents=True)
            yield draft
            with self.settled():
                draft.folder.rename(self.folder / _COMMITTED)
                self._finish_change()

    @contextmanager
    def settled(self) -> Iterator[None]:
        """Finish a change whose job was killed, and hold back others until the block ends."""
        with FileLock(self._lock_path):
            self._finish_change()
            yield

    def _finish_change(self) -> None:
        committed = self.folder / _COMMITTED
        for path in sorted(filter(Path.is_file, committed.rglob("*"))):
            target = self.folder / path.relative_to(committed)
            target.parent.mkdir(exist_ok=True)
            is_table = path.match(_TABLES)
            path.replace(self._next_table_path() if is_table else target)
            if is_table:
                self.retire_tables(keep=2)
        shutil.rmtree(committed, ignore_errors=True)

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
        """Return a result that a run may lack, or None if it does."""
        return load_arrays(self.result_path(name)) if self.has_result(name) else None

    def has_result(self, name: str) -> bool:
        return self.result_path(name).exists()

    def drop_result(self, name: str) -> None:
        self.result_path(name).unlink(missing_ok=True)

    def copy_to(self, other: "RunFiles") -> None:
        """Copy the files. A job may be writing, so whatever points at data goes before it."""
        other.checkpoints.mkdir(parents=True)
        with self.settled():
            if not self.folder.exists():  # its labels are still worth a backup
                return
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
