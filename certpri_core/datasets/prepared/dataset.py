"""The base class of every dataset, the manifest in its folder, and the request that prepares it."""

import json
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from certpri_core.annotations.id_matcher import IdMatcher
from certpri_core.annotations.text_labels import TextLabels
from certpri_core.datasets.prepared.byte_packs import Pack, write_pack
from certpri_core.datasets.prepared.input_ids import ID_FILES, open_ids
from certpri_core.datasets.shared_types import ClassNames, Graph, InputHint, Preview, Unreadable
from certpri_core.errors import InputError, warning
from certpri_core.io.stored_files import load_json, map_array
from certpri_core.io.tables.number_formats import Notation
from certpri_core.options.data_options import DataOptions
from certpri_core.utils.atomic_files import atomic_write
from certpri_core.utils.progress_callback import ProgressCallback, silent

FORMAT = 1
NO_INPUTS = "the logged ids.jsonl"  # the file that stands in for inputs where none were given
IDS_NOTE, TRUTH_NOTE = "The ids come from", "The ground truth comes from"
MANIFEST = "manifest.json"
_TRUTH_ARRAY = "truth.npy"
_TRUTH_CODES = "truth.codes.npy"
_TRUTH_TEXTS = "truth"


@dataclass
class Manifest:
    form: str
    container: str  # how the inputs came: "array", "files", "rows" or "graph"
    name: str
    count: int = 0
    notes: list[str] = field(default_factory=list)
    unreadable: list[tuple[str, str]] = field(default_factory=list)
    class_names: list[str] | None = None
    class_notes: list[dict[str, Any]] | None = None
    truth_origin: str | None = None  # where the ground truth came from, for messages
    truth_asked: bool = False  # False where it was only inferred
    truth_columns: dict[str, dict[str, Any]] = field(default_factory=dict)  # their `Notation`s
    label_order: list[str] | None = None  # the number for each class, if that is not its index
    source: str | None = None  # the folder or archive that the ids are paths in
    is_training: bool = False
    details: dict[str, Any] = field(default_factory=dict)  # whatever else the form needs
    format: int = FORMAT

    def save(self, folder: Path) -> None:
        with atomic_write(folder / MANIFEST) as file:  # a run that is open may be reading it
            file.write(json.dumps(asdict(self), indent=1).encode())

    @classmethod
    def load(cls, folder: Path) -> "Manifest":
        stored = load_json(folder / MANIFEST)
        if stored["format"] > FORMAT:
            raise InputError(f"The data in {folder} comes from a newer CertPri. Upgrade CertPri.")
        return cls(**stored)


@dataclass(frozen=True)
class FormSettings:
    """The options and hints that a data form follows while it fills in `manifest`."""

    manifest: Manifest
    options: DataOptions
    hint: InputHint
    like: Manifest | None = None  # of the run's dataset, when this is its training set
    report: ProgressCallback = silent

    def note(self, sentence: str) -> None:
        if sentence not in self.manifest.notes:
            self.manifest.notes.append(sentence)

    def warn(self, sentence: str) -> None:
        self.note(warning(sentence))


@dataclass(frozen=True, kw_only=True)
class Request(FormSettings):
    """A request to prepare one dataset on disk. A form reads `source` and writes into `folder`."""

    source: Path
    folder: Path
    copy: bool

    def write_truth(self, labels: np.ndarray | TextLabels, origin: str, *, asked: bool) -> None:
        """Store the labels that came with the inputs. Only a model can say what they mean."""
        self.manifest.truth_origin, self.manifest.truth_asked = origin, asked
        overruled = self.options.train_truth if self.like else self.options.truth
        use = "Set aside the labels in" if overruled else TRUTH_NOTE
        self.note(f"{use} {origin}.")
        if isinstance(labels, np.ndarray):
            np.save(self.folder / _TRUTH_ARRAY, labels)
            return
        self.manifest.truth_columns = {name: asdict(each) for name, each in labels.columns.items()}
        np.save(self.folder / _TRUTH_CODES, labels.codes)
        with write_pack(self.folder / _TRUTH_TEXTS) as pack:
            pack.add_texts(labels.texts)


class Dataset(ABC):
    """Inputs in a fixed order, read on demand from `folder` or memory, by any number of threads."""

    saved_as: ClassVar[str]  # the ending of its training sets
    standardizer: tuple[np.ndarray, np.ndarray] | None = None
    """Mean and spread of each column of `read`, where sampling needs standardised units."""
    graph: Graph | None = None

    def __init__(self, manifest: Manifest, folder: Path | None) -> None:
        self.manifest, self._folder = manifest, folder
        self.form, self.name, self.details = manifest.form, manifest.name, manifest.details
        self.notes, self.class_names = manifest.notes, manifest.class_names
        self.unreadable = [Unreadable(*entry) for entry in manifest.unreadable]
        # Older manifests list no files, but these inputs always have ids of their own.
        is_named = manifest.container in ("files", "graph") or not self.has_inputs
        is_named = is_named or any(note.startswith(IDS_NOTE) for note in self.notes)
        has_ids = is_named or any(map(self._should_have, ID_FILES))
        self.id_table = open_ids(folder if has_ids else None, manifest.count)

    @classmethod
    @abstractmethod
    def prepare(cls, request: Request) -> None:
        """Validate the source, and write what `__init__` opens."""

    def check_files(self) -> None:  # noqa: B027
        """Open the files that are otherwise opened on demand, to see that they are whole."""

    def _should_have(self, name: str) -> bool:
        """Return whether a file that only some datasets have was written for this one."""
        if self._folder is None:
            return False
        return name in self.details.get("files", ()) or (self._folder / name).exists()

    def __len__(self) -> int:
        return self.manifest.count

    def ids(self, indices: np.ndarray) -> list[str]:
        return self.id_table.texts(indices)

    def index_of(self, input_id: str) -> int | None:
        """Return an input's position, or None. It finds é as one character or, as on macOS, two."""
        forms = [unicodedata.normalize(form, input_id) for form in ("NFC", "NFD")]
        found = self.id_table.find(list(dict.fromkeys([input_id, *forms])))
        return next((index for index in found if index is not None), None)

    def id_matcher(self) -> IdMatcher:
        return IdMatcher(self.id_table, self.manifest.source)

    @property
    def has_inputs(self) -> bool:
        """Whether there are real inputs, and not just the ids of logged predictions."""
        return self.name != NO_INPUTS

    @property
    def is_ordered(self) -> bool:
        """Whether the user knows the inputs' order, so that labels need no ids."""
        is_listed = self.details.get("listed") and not self.unreadable
        return self.manifest.container != "files" or bool(is_listed)

    @abstractmethod
    def read(self, indices: np.ndarray) -> np.ndarray:
        """Return stacked inputs for the model: finite floats, or int64 for token ids."""

    @abstractmethod
    def original(self, index: int) -> Any:
        """Return one input before any preprocessing, for a user's own `preprocess`."""

    @abstractmethod
    def preview(self, index: int, *, small: bool = False) -> Preview:
        """Describe the original input for display. `small` is for lists and grids."""

    def contents(self, indices: np.ndarray) -> dict[str, list[Any]]:
        """Return, for each part of an input, values that are equal only where inputs are the same.

        They do not depend on the model that the inputs were prepared for.
        """
        originals = (self.original(int(index)) for index in indices)
        return {"": [each if isinstance(each, str) else each.tobytes() for each in originals]}

    def model_preview(self, index: int) -> Preview:
        """Describe the input as the model receives it: resized, encoded or cut."""
        return self.preview(index)

    def seen_part(self, index: int) -> list[float] | None:
        """Return the part of an input that the model gets, or None for all of it.

        Of an image: left, top, right and bottom, as shares. Of a text: the first character and
        the one after the last. Of a recording: its start and end, as shares.
        """
        return None

    def class_notes(self) -> list[dict[str, Any]] | None:
        """Return each class's `synonyms` and `description`, if the class list gave any."""
        return self.manifest.class_notes

    def stored_truth(self) -> np.ndarray | TextLabels | None:
        if self._folder is None or self.manifest.truth_origin is None:
            return None
        if not (self.manifest.truth_columns or self._should_have(_TRUTH_CODES)):
            return np.array(map_array(self._folder / _TRUTH_ARRAY))
        texts = list(Pack(self._folder / _TRUTH_TEXTS).all_texts())
        columns = {name: Notation(**each) for name, each in self.manifest.truth_columns.items()}
        return TextLabels(texts, np.array(map_array(self._folder / _TRUTH_CODES)), columns)

    def remember_label_order(self, order: list[str] | None) -> None:
        """Store each class's number, so that imported labels are read as the ground truth was."""
        if order and order != self.manifest.label_order:
            self.manifest.label_order = order
            if self._folder:
                self.manifest.save(self._folder)

    def write_training_set(
        self, indices: np.ndarray, labels: np.ndarray, class_names: Sequence[str] | None, stem: Path
    ) -> Path:
        # Unlike `with_suffix`, this keeps the whole of a stem such as `model-v1.2`.
        ending = "" if stem.name.lower().endswith(self.saved_as) else self.saved_as
        path = stem.with_name(stem.name + ending)
        self._save(path, np.asarray(indices, np.int64), np.asarray(labels), class_names)
        return path

    @abstractmethod
    def _save(self, path: Path, indices: np.ndarray, labels: np.ndarray, names: ClassNames) -> None:
        """Write these inputs with their labels in a form that loads again."""
