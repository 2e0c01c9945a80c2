"""The signals as they lie on disk. Reading them needs no torch."""

import json
import os
import uuid
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from certpri_core.errors import InputError
from certpri_core.tasks import Task, named

FORMAT = 2  # 1 had the flag `regression` in place of `task`
MANIFEST, FEATURES, GROUPS = "manifest.json", "features.npy", "groups.npy"
ADVICE = "advice.npz"
STEPS_PER_UNIT = 32  # features are stored as int8, so they span ±4
NO_GROUP = -1
DOUBTED = 0.25  # the share at the head of `Advice.start`, which comes up soon without any trial


@dataclass(frozen=True)
class Group:
    """Similar inputs, which may all be wrong for one reason."""

    worth: float  # of a visit, on a log scale
    members: list[int]  # the most typical first


@dataclass(frozen=True)
class Advice:
    """From the second opinions. It has a file of its own, since one may be added later."""

    start: np.ndarray  # the order before any label
    columns: list[str]
    features: np.ndarray  # inputs × columns, int8
    heads: np.ndarray  # a row for each other order: its first inputs

    def write(self, folder: Path) -> None:
        draft = folder / f".{uuid.uuid4().hex}.partial"
        with draft.open("wb") as file:
            np.savez(file, allow_pickle=False, **vars(self))
            file.flush()
            os.fsync(file.fileno())
        draft.replace(folder / ADVICE)


@dataclass(frozen=True)
class Signals:
    task_name: str
    columns: list[str]  # each feature's name, followed by "/" and its space if it has one
    groups: list[Group]
    features: np.ndarray  # inputs × columns, int8
    group_of: np.ndarray  # int8
    advice: Advice | None = None  # signals of the first release have none

    @property
    def all_columns(self) -> list[str]:
        return [*self.columns, *(self.advice.columns if self.advice else ())]

    @property
    def parts(self) -> list[np.ndarray]:
        """The stored features, which side by side have `all_columns`."""
        return [self.features, *([self.advice.features] if self.advice else ())]

    def rows(self, indices: np.ndarray) -> np.ndarray:
        return np.hstack([part[indices] for part in self.parts])

    @property
    def task(self) -> Task:
        return named(self.task_name)

    def write(self, folder: Path) -> None:
        manifest = {
            "format": FORMAT,
            "task": self.task_name,
            "columns": self.columns,
            "groups": [asdict(group) for group in self.groups],
        }
        (folder / MANIFEST).write_text(json.dumps(manifest), encoding="utf-8")
        np.save(folder / FEATURES, self.features)
        np.save(folder / GROUPS, self.group_of)
        if self.advice:
            self.advice.write(folder)


def quantize(features: np.ndarray) -> np.ndarray:
    return np.clip(np.rint(features * STEPS_PER_UNIT), -127, 127).astype(np.int8)


def advice_stamp(folder: Path) -> tuple[int, int] | None:
    """It changes whenever the advice does."""
    try:
        status = (folder / ADVICE).stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns


def open_signals(folder: Path, inputs: int, *, advised: bool = True) -> Signals:
    remedy = "Rank the inputs again, or use the fixed order."
    try:
        manifest = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
        signals = None if manifest["format"] > FORMAT else _read(folder, manifest)
        if signals and advised and (folder / ADVICE).exists():
            with (folder / ADVICE).open("rb") as file, np.load(file) as saved:
                advice = Advice(**{**saved, "columns": saved["columns"].tolist()})
            signals = replace(signals, advice=advice)
    except (OSError, ValueError, EOFError, KeyError, TypeError, BadZipFile) as cause:
        raise InputError(f"The signals in {folder} cannot be read ({cause}). {remedy}") from cause
    if signals is None:
        raise InputError(f"The signals in {folder} come from a newer CertPri. Upgrade this one.")
    if len(signals.features) != inputs:
        raise InputError(
            f"The signals in {folder} describe {len(signals.features):,} inputs, "
            f"not {inputs:,}. {remedy}"
        )
    return signals


def _read(folder: Path, manifest: dict) -> Signals:
    features, group_of = (np.asarray(np.load(folder / name, "r")) for name in (FEATURES, GROUPS))
    groups = [Group(**group) for group in manifest["groups"]]
    task = manifest.get("task") or ("regression" if manifest["regression"] else "classification")
    return Signals(task, manifest["columns"], groups, features, group_of)
