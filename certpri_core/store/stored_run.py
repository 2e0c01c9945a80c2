"""One run as it is stored: its row, its files and its scores."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from sqlalchemy import Row

from certpri_core.datasets.dataset_loader import open_dataset
from certpri_core.datasets.prepared.dataset import Dataset
from certpri_core.errors import InputError
from certpri_core.options.policy import Policy
from certpri_core.options.settings import Settings, map_files
from certpri_core.store import run_sql
from certpri_core.store.checkpoint_file import CheckpointFile
from certpri_core.store.database import Database
from certpri_core.store.run_files import RunFiles
from certpri_core.store.score_table import NO_FIT
from certpri_core.tasks import Task, task_for

LOGGED = "logged predictions"  # the description of a run that has no model


@dataclass(frozen=True)
class PresetResult:
    """How the model does on a sample with one image normalisation."""

    name: str
    flags: dict[str, str]  # the settings that choose it
    measure: str  # "accuracy", or "confidence" where there is no truth
    value: float
    merit: float  # the accuracy, or without truth how far the top logit stands out
    inputs: int
    better: bool  # whether it is clearly better than the run's own


@dataclass(frozen=True)
class Facts:
    """What CertPri found out when it loaded a run's model and data.

    Attributes:
        inputs: The number of inputs.
        form: Their data form, such as "image" or "table".
        n_outputs: The number of classes, or of a regression's outputs.
        class_names: The names of the classes, if they are known.
        description: The kind of model in words, or "logged predictions" if there is none.
        output_kind: How the model's outputs are read, such as logits or probabilities.
        black_box: Whether the model is scored by queries, without its gradients.
        device: The device that the model ran on.
        notes: What was assumed about the model and the data, and any warnings.
        has_truth: Whether the inputs came with ground truth.
        has_train: Whether the run has a training set.
        has_train_truth: Whether that training set has labels.
        queries: The number of queries that scoring will send to a black box.
        presets: How the model did with each image normalisation, starting with the run's own.
    """

    inputs: int
    form: str
    n_outputs: int
    class_names: list[str] | None
    description: str
    output_kind: str
    black_box: bool
    device: str
    notes: list[str]
    has_truth: bool
    has_train: bool
    has_train_truth: bool
    queries: int | None
    presets: list[dict[str, Any]] = field(default_factory=list)

    @property
    def has_model(self) -> bool:
        return self.description != LOGGED


class StoredRun:
    def __init__(self, database: Database, run_id: str) -> None:
        self.database, self.id = database, run_id
        self.files = RunFiles(database.folder, run_id)
        self._mapped: tuple[Path, np.ndarray] | None = None

    def row(self) -> Row[Any]:
        with self.database.read() as connection:
            return run_sql.get(connection, self.id)

    def change(self, **columns: Any) -> None:
        with self.database.write() as connection:
            run_sql.change(connection, self.id, **columns)

    def policy(self) -> Policy:
        return Policy(**self.row().policy)

    @cached_property
    def settings(self) -> Settings:
        return self.settings_with({})

    def settings_with(self, changes: dict[str, Any]) -> Settings:
        """Return the settings with `changes`, resolving stored paths against the run's folder."""
        keywords = self.row().settings | changes
        keywords |= map_files(keywords, lambda _, path: self.files.folder / path)
        return Settings.from_keywords(**keywords)

    def change_settings(self, **changes: Any) -> None:
        self.settings_with(changes)
        self.change(settings=self.row().settings | changes)
        self.__dict__.pop("settings", None)

    @cached_property
    def facts(self) -> Facts:
        facts = self.row().facts
        if facts is None:
            raise InputError("This run's model and data have not been loaded yet.")
        return Facts(**facts)

    @cached_property
    def task(self) -> Task:
        return task_for(self.settings.scoring, self.facts.n_outputs, self.facts.class_names)

    @cached_property
    def dataset(self) -> Dataset:
        return open_dataset(self.files.prepared / "data")

    def truth(self) -> np.ndarray:
        saved = self.files.result("truth")
        if saved is None:
            raise InputError("This run has no ground truth. Create it with a truth file or column.")
        return saved["values"]

    def training_set(self) -> Dataset | None:
        folder = self.files.prepared / "train"
        return open_dataset(folder) if folder.exists() else None

    def train_truth(self) -> np.ndarray | None:
        saved = self.files.result("train-truth")
        return saved["values"] if saved else None

    def table(self) -> np.ndarray:
        """Return the newest score table. The same object comes back until there is a newer one."""
        while path := self.files.table_path():
            try:
                if self._mapped is None or self._mapped[0] != path:
                    self._mapped = path, np.asarray(np.load(path, mmap_mode="r"))
                return self._mapped[1]
            except FileNotFoundError:  # retired since the listing, so there is a newer one
                continue
        self.row()  # a deleted run says so
        raise InputError("The queue is not open yet: scoring has not finished its first pass.")

    def refined(self, index: int) -> tuple[np.void, np.void] | None:
        """Return an input's scores and Weibull fit from Algorithm 1, or None if it is unrefined."""
        row = self.table()[index]
        if (place := int(row["fit_row"])) != NO_FIT:
            fits = CheckpointFile(self.files.checkpoints, "fits")
            return row["record"], fits.read(place, place + 1)[0]
        saved = self.files.result(f"input-{index}")
        return None if saved is None else (saved["scores"][0], saved["fits"][0])

    def index_of(self, input_id: str | int) -> int:
        index = self.dataset.index_of(str(input_id))
        if index is None:
            raise InputError(f"This run has no input with the id {str(input_id)!r}.")
        return index
