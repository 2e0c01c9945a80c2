"""The signals as they lie on disk. Reading them needs no torch."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from certpri_core.errors import InputError
from certpri_core.tasks import Task, named

FORMAT = 2  # 1 had the flag `regression` in place of `task`
MANIFEST, FEATURES, GROUPS = "manifest.json", "features.npy", "groups.npy"
STEPS_PER_UNIT = 32  # features are stored as int8, so they span ±4
NO_GROUP = -1


@dataclass(frozen=True)
class Group:
    """Similar inputs, which may all be wrong for one reason."""

    worth: float  # of a visit, on a log scale
    members: list[int]  # the most typical first


@dataclass(frozen=True)
class Signals:
    task_name: str
    columns: list[str]  # each feature's name, followed by "/" and its space if it has one
    groups: list[Group]
    features: np.ndarray  # inputs × columns, int8
    group_of: np.ndarray  # int8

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


def quantize(features: np.ndarray) -> np.ndarray:
    return np.clip(np.rint(features * STEPS_PER_UNIT), -127, 127).astype(np.int8)


def open_signals(folder: Path, inputs: int) -> Signals:
    remedy = "Rank the inputs again, or use the fixed order."
    try:
        manifest = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
        signals = None if manifest["format"] > FORMAT else _read(folder, manifest)
    except (OSError, ValueError, EOFError, KeyError, TypeError) as cause:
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
