"""The other versions that a run compares its model with, and their stored predictions."""

import shutil
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from sqlalchemy import Connection, Row

from certpri_core.io.stored_files import load_arrays
from certpri_core.store import run_sql
from certpri_core.store.run_files import RunFiles
from certpri_core.utils.atomic_files import atomic_write

OWN = "run"  # the key of the run's own model
MAX_CANDIDATES = 8


@dataclass(frozen=True)
class Candidate:
    """A version that is compared with the run's own.

    Attributes:
        key: A random string. Stored draws name it, so no later candidate may reuse it.
        name: What the lead calls it.
        source: The name of the model or the file of predictions.
        margin: How much lower its accuracy may be, if that is the question.
        wants_verdict: Whether somebody has since asked, despite the margin, which is better.
        trained_on: Which of the run's labels it was trained on: "no", "exported" or "all".
        notes: How it was read, and any warnings.
    """

    key: str
    name: str
    source: str
    margin: float | None = None
    wants_verdict: bool = False
    trained_on: str = "no"
    notes: list[str] = field(default_factory=list)

    @property
    def questions(self) -> set[float | None]:
        """The margins that the queue works on. None asks which version is better."""
        return {self.margin, None} if self.wants_verdict else {self.margin}

    def asked(self, margin: float | None) -> "Candidate":
        """Return it with a new question. One without a margin leaves the stored margin alone."""
        if margin is None:
            return replace(self, wants_verdict=True)
        return replace(self, margin=margin, wants_verdict=False)


def candidates_in(run: Row[Any]) -> list[Candidate]:
    return [Candidate(**fields) for fields in run.candidates or ()]


def locked_candidates(connection: Connection, run_id: str) -> list[Candidate]:
    run_sql.lock(connection, run_id)
    return candidates_in(run_sql.get(connection, run_id))


def set_candidates(connection: Connection, run_id: str, candidates: list[Candidate]) -> None:
    run_sql.change(connection, run_id, candidates=list(map(asdict, candidates)))


def predictions_path(files: RunFiles, key: str) -> Path:
    return files.candidates / f"{key}.npz"


def save_predictions(files: RunFiles, key: str, predicted: np.ndarray, trained: np.ndarray) -> None:
    files.candidates.mkdir(exist_ok=True)
    with atomic_write(predictions_path(files, key)) as file:
        np.savez(file, predicted=predicted, trained=trained)


def load_predictions(files: RunFiles, key: str) -> tuple[np.ndarray, np.ndarray]:
    """Return a candidate's prediction for each input, and the inputs that it was trained on."""
    saved = load_arrays(predictions_path(files, key))
    return saved["predicted"], saved["trained"]


def drop_model_copies(files: RunFiles) -> None:
    """A candidate's model is needed only until it has predicted."""
    for folder in filter(Path.is_dir, files.candidates.glob("*")):
        shutil.rmtree(folder, ignore_errors=True)
