"""One run as it is stored: its row, its files and its scores."""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from sqlalchemy import Row

from certpri_core.datasets.dataset_loader import open_dataset
from certpri_core.datasets.prepared.dataset import MANIFEST, Dataset
from certpri_core.datasets.prepared.input_ids import ID_FILES, RowIds
from certpri_core.errors import DamagedFile, InputError, StorageError
from certpri_core.io.stored_files import (
    MISSING,
    MappedArray,
    Stamp,
    check_size,
    check_whole,
    load_arrays,
    stamp_of,
)
from certpri_core.options.policy import Policy
from certpri_core.options.settings import Settings, map_files
from certpri_core.store import run_sql
from certpri_core.store.checkpoint_file import CheckpointFile
from certpri_core.store.database import Database
from certpri_core.store.run_files import RunFiles
from certpri_core.store.score_table import NO_FIT
from certpri_core.tasks import Task, task_for
from certpri_core.utils.wording import OF_A_MODEL, OF_AN_AUDIT, Wording

T = TypeVar("T")
_LONGEST_ANSWER = 500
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
class Audit:
    """Where the labels came from that a run audits."""

    origin: str  # the name of their file
    kept: str | None  # its copy in the run's folder, unless they are the names of folders
    columns: list[str]  # the settings that read it again in the same way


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
        readings: How each table about the inputs was read, as the fields of a `Reading`.
        has_outside: Whether some logged answers are none of the classes.
        positive: The index of the positive class, if the run has one.
        threshold: With two classes, the probability that predicts it. None if the highest wins.
        audit: In an audit, which labels are under test. They stand in for the predictions.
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
    readings: list[dict[str, Any]] = field(default_factory=list)
    has_outside: bool = False
    positive: int | None = None
    threshold: float | None = None
    audit: dict[str, Any] | None = None

    @property
    def is_logged(self) -> bool:
        """Whether logged predictions were given as the model."""
        return self.description == LOGGED

    @property
    def has_model(self) -> bool:
        """Whether the predictions come from a model that CertPri can run."""
        return not (self.is_logged or self.audit)

    @property
    def wording(self) -> Wording:
        return OF_AN_AUDIT if self.audit else OF_A_MODEL


class StoredRun:
    def __init__(self, database: Database, run_id: str) -> None:
        self.database, self.id = database, run_id
        self.files = RunFiles(database.folder, run_id)
        self._mapped: MappedArray | None = None
        self._manifest = self.files.prepared / "data" / MANIFEST
        self._kept: dict[str, tuple[Stamp, Any]] = {}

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

    def _current(self, name: str, make: Callable[[], T]) -> T:
        """Keep what `make` gives until the data's manifest changes, which takes no query to see.

        Naming the classes ends by writing that file, in whichever process it happens.
        """
        stamp = stamp_of(self._manifest)
        if (kept := self._kept.get(name)) is None or kept[0] != stamp:
            kept = self._kept[name] = stamp, make()
        return kept[1]

    @property
    def facts(self) -> Facts:
        return self._current("facts", self._read_facts)

    def _read_facts(self) -> Facts:
        facts = self.row().facts
        if facts is None:
            raise InputError("This run's model and data have not been loaded yet.")
        return Facts(**facts)

    @property
    def task(self) -> Task:
        return self._current("task", lambda: self._task_with(self.facts.class_names))

    def task_as_read(self, copy: str = "model") -> Task:
        """Return the task with the class names that a user's file was first matched to.

        `copy` is an opinion's key, or "model" for what the run was made from. Such a file still
        spells the classes as it did then.
        """
        read_with = self.row().sources.get("class_names", {})
        return self._task_with(read_with.get(copy, self.facts.class_names))

    def _task_with(self, class_names: list[str] | None) -> Task:
        facts = self.facts
        task = task_for(self.settings.scoring, facts.n_outputs, class_names)
        return replace(task, positive=facts.positive, threshold=facts.threshold)

    @contextmanager
    def noticing_deletion(self) -> Iterator[None]:
        """Raise `NoSuchRun` in place of whatever goes wrong because the run has been deleted."""
        try:
            yield
        except Exception:
            with suppress(StorageError):
                self.row()
            raise

    @property
    def dataset(self) -> Dataset:
        return self._current("dataset", self.open_dataset)

    def open_dataset(self) -> Dataset:
        folder = self._manifest.parent
        with self.noticing_deletion():
            dataset = open_dataset(folder)
        # An older manifest may not say that there were ids, but the served inputs show it.
        is_numbered = isinstance(dataset.id_table, RowIds)
        if is_numbered and any(row.input_id != str(row.input_index) for row in self.served(1000)):
            raise DamagedFile(folder / ID_FILES[0], MISSING)
        return dataset

    def check_inputs(self) -> None:
        self.open_dataset().check_files()
        if (train := self.training_set()) is not None:
            train.check_files()

    def served(self, most: int | None = None) -> Sequence[Row[Any]]:
        with self.database.read() as connection:
            return run_sql.served(connection, self.id, most)

    def was_scored(self) -> bool:
        with self.database.read() as connection:
            return run_sql.was_scored(connection, self.id)

    @property
    def outside(self) -> dict[int, str]:
        """The logged answers that are no class, by their input. Labels can do without them."""
        with suppress(DamagedFile):
            return self._outside
        return {}

    @cached_property
    def _outside(self) -> dict[int, str]:
        if not self.facts.has_outside:
            return {}
        saved = json.loads(load_arrays(self.files.result_path("outside"))["json"].item())
        return {int(at): text for at, text in saved.items()}

    def save_outside(self, answers: dict[int, str]) -> None:
        cut = {at: text[:_LONGEST_ANSWER] for at, text in answers.items()}
        self.files.save_result("outside", json=np.array(json.dumps(cut)))

    def truth(self) -> np.ndarray:
        if not self.facts.has_truth:
            raise InputError("This run has no ground truth. Create it with a truth file or column.")
        return load_arrays(self.files.result_path("truth"))["values"]

    def training_set(self) -> Dataset | None:
        return open_dataset(self.files.prepared / "train") if self.facts.has_train else None

    def train_truth(self) -> np.ndarray | None:
        path = self.files.result_path("train-truth")
        return load_arrays(path)["values"] if self.facts.has_train_truth else None

    def record_sizes(self, folder: Path) -> None:
        """Remember the sizes of a user's files. Cut short, a log or a script may still load."""
        sizes = {
            path.relative_to(self.files.folder).as_posix(): path.stat().st_size
            for path in folder.rglob("*")
            if path.is_file() and "__pycache__" not in path.parts
        }
        with self.database.write() as connection:
            run_sql.lock(connection, self.id)
            sources = run_sql.get(connection, self.id).sources
            sources["sizes"] = sizes | sources.get("sizes", {})
            run_sql.change(connection, self.id, sources=sources)

    def check_copy(self, name: str) -> None:
        """Check the user's file or folder at this path in the run, and what was stored with it."""
        path, sizes = self.files.folder / name, self.row().sources.get("sizes", {})
        for other, size in sizes.items():
            if other.startswith(f"{name.rpartition('/')[0]}/"):
                check_size(self.files.folder / other, size)
        if name not in sizes and not path.is_dir():
            check_whole(path)

    @property
    def is_open(self) -> bool:
        """Whether the screen pass has ended, even if its table has been lost since."""
        return bool(self.files.table_path() or self.was_scored() or self.served(1))

    def queue_length(self) -> int:
        """Return the number of inputs in the open queue. It needs none of the run's files."""
        if not self.is_open:
            self.table()  # which says why not
        return self.facts.inputs

    def table(self) -> np.ndarray:
        """Return the newest score table. The same object comes back until there is a newer one."""
        while path := self.files.table_path():
            try:
                if (mapped := self._mapped) is None or mapped.path != path:
                    mapped = self._mapped = MappedArray(path, self.facts.inputs)
                return mapped.values()
            except DamagedFile:
                if path == self.files.table_path():  # or else it was retired for a newer one
                    raise
        self.row()  # a deleted run says so
        if not self.is_open:
            raise InputError("The queue is not open yet: scoring has not finished its first pass.")
        if self.files.table_path():  # it opened just now
            return self.table()
        raise DamagedFile(self.files.folder / "scores-N.npy", MISSING)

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
