"""The signals as they lie on disk. Reading them needs no torch."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from certpri_core.errors import InputError

FORMAT = 1
MANIFEST, FEATURES, CELLS = "manifest.json", "features.npy", "cells.npy"
STEPS_PER_UNIT = 32  # features are stored as int8, so they span ±4


@dataclass(frozen=True)
class Column:
    """One feature. The prior of its weight is stored with it, so a folder explains itself."""

    topic: str  # completes "because of ..."
    weight: float
    spread: float


@dataclass(frozen=True)
class Signals:
    regression: bool
    columns: list[Column]
    features: np.ndarray  # inputs × columns, int8
    cells: np.ndarray  # partitions × inputs, uint8: the group that an input falls in


def quantize(features: np.ndarray) -> np.ndarray:
    return np.clip(np.rint(features * STEPS_PER_UNIT), -127, 127).astype(np.int8)


def write_manifest(folder: Path, regression: bool, columns: list[Column]) -> None:
    manifest = {"format": FORMAT, "regression": regression, "columns": list(map(vars, columns))}
    (folder / MANIFEST).write_text(json.dumps(manifest), encoding="utf-8")


def open_signals(folder: Path, inputs: int) -> Signals:
    remedy = "Rank the inputs again, or use the fixed order."
    try:
        manifest = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
        features = np.asarray(np.load(folder / FEATURES, mmap_mode="r"))
        cells = np.load(folder / CELLS)
    except (OSError, ValueError, EOFError) as cause:
        raise InputError(f"The signals in {folder} cannot be read ({cause}). {remedy}") from cause
    if manifest["format"] > FORMAT:
        raise InputError(f"The signals in {folder} come from a newer CertPri. Upgrade it.")
    if len(features) != inputs:
        raise InputError(
            f"The signals in {folder} describe {len(features):,} inputs, not {inputs:,}. {remedy}"
        )
    columns = [Column(**column) for column in manifest["columns"]]
    return Signals(manifest["regression"], columns, features, cells)
