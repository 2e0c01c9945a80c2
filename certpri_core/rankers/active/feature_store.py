"""The queue features as they are stored on disk. Reading them needs no torch."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from certpri_core.errors import InputError
from certpri_core.io.stored_files import load_arrays, load_json, map_array
from certpri_core.tasks import Task, named
from certpri_core.utils.atomic_files import atomic_write

FORMAT = 2  # 1 had the flag `regression` in place of `task`
MANIFEST, FEATURES, GROUPS = "manifest.json", "features.npy", "groups.npy"
CONSENSUS = "advice.npz"
STEPS_PER_UNIT = 32  # features are stored as int8, so they span ±4
NO_GROUP = -1
HEAD_SHARE = 0.25  # of the consensus's order; these inputs come up soon without any trial


@dataclass(frozen=True)
class Group:
    """Similar inputs, which may all be wrong for one reason."""

    worth: float  # of a visit, on a log scale
    members: list[int]  # the most typical first


@dataclass(frozen=True)
class ConsensusFeatures:
    """What the second opinions add. It has its own file, since an opinion may be added later."""

    start: np.ndarray  # the order before any label
    columns: list[str]
    features: np.ndarray  # inputs × columns, int8
    heads: np.ndarray  # a row for each other order: its first inputs

    def write(self, folder: Path) -> None:
        with atomic_write(folder / CONSENSUS) as file:
            np.savez(file, allow_pickle=False, **vars(self))


@dataclass(frozen=True)
class QueueFeatures:
    task_name: str
    columns: list[str]  # each feature's name, followed by "/" and its space if it has one
    groups: list[Group]
    features: np.ndarray  # inputs × columns, int8
    group_of: np.ndarray  # int8
    consensus: ConsensusFeatures | None = None  # the first release stored none

    @property
    def all_columns(self) -> list[str]:
        return [*self.columns, *(self.consensus.columns if self.consensus else ())]

    @property
    def parts(self) -> list[np.ndarray]:
        """The stored features, which side by side have `all_columns`."""
        return [self.features, *([self.consensus.features] if self.consensus else ())]

    @property
    def task(self) -> Task:
        return named(self.task_name)


def write_manifest(folder: Path, task: str, columns: list[str], groups: list[Group]) -> None:
    listed = [asdict(group) for group in groups]
    manifest = {"format": FORMAT, "task": task, "columns": columns, "groups": listed}
    (folder / MANIFEST).write_text(json.dumps(manifest), encoding="utf-8")


def quantize(features: np.ndarray) -> np.ndarray:
    return np.clip(np.rint(features * STEPS_PER_UNIT), -127, 127).astype(np.int8)


def open_queue_features(folder: Path, inputs: int, *, with_consensus: bool = True) -> QueueFeatures:
    manifest = load_json(folder / MANIFEST)
    what = f"The queue features in {folder}"
    if manifest["format"] > FORMAT:
        raise InputError(f"{what} come from a newer CertPri. Upgrade this one.")
    features, group_of = map_array(folder / FEATURES), map_array(folder / GROUPS)
    if len(features) != inputs:
        raise InputError(
            f"{what} describe {len(features):,} inputs, not {inputs:,}. Rank the inputs again, "
            "or use the fixed order."
        )
    consensus = None
    if with_consensus and (folder / CONSENSUS).exists():
        saved: dict[str, Any] = load_arrays(folder / CONSENSUS)
        consensus = ConsensusFeatures(**saved | {"columns": saved["columns"].tolist()})
    groups = [Group(**group) for group in manifest["groups"]]
    task = manifest.get("task") or ("regression" if manifest["regression"] else "classification")
    return QueueFeatures(task, manifest["columns"], groups, features, group_of, consensus)
