"""Read a model's logged predictions, from a table or an array, for a dataset's inputs."""

import io
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa

from certpri_core.annotations.annotated_inputs import AnnotatedInputs
from certpri_core.annotations.labels.label_rows import LabelRows
from certpri_core.annotations.predictions.log_decoder import Decoder, ThresholdConflict
from certpri_core.annotations.predictions.logged_predictions import Predictions
from certpri_core.annotations.predictions.prediction_readings import PredictionReadings
from certpri_core.annotations.predictions.score_columns import is_fractional
from certpri_core.annotations.predictions.task_question import (
    REGRESSION,
    asking,
    could_be_indices,
    task_question,
)
from certpri_core.annotations.reader.keys import FRAME_INDEX, Inputs
from certpri_core.annotations.reader.readings import (
    Candidates,
    Question,
    Reading,
    Roles,
    UnclearTable,
    find_column,
)
from certpri_core.annotations.reader.table_reader import Purpose, read_table
from certpri_core.annotations.reader.tool_exports import Export
from certpri_core.annotations.text_labels import TRUTH_KEYS, TextLabels
from certpri_core.errors import InputError
from certpri_core.io import limits
from certpri_core.io.array_files import ArrayFile, Npz, single_array
from certpri_core.io.streams import check_is_file
from certpri_core.io.tables.columns import Column, ColumnTable
from certpri_core.io.tables.formula_guard import unescape_formula
from certpri_core.options.column_settings import NONE
from certpri_core.options.data_options import DataOptions
from certpri_core.options.settings import Settings
from certpri_core.tasks import Task, task_for
from certpri_core.tasks.label_formats import sorted_class_names
from certpri_core.utils.phrases import counted, listing, quoted, shape_text

_ARRAYS = (".npy", ".npz")
_TABLES = (".csv", ".tsv", ".xlsx", ".xlsm", ".parquet", ".pq", ".jsonl", ".ndjson")
_OUTPUT_KEYS = ["logits", "probabilities", "probs", "proba", "pred_probs", "y_prob", "y_proba"]
_OUTPUT_KEYS += ["outputs", "scores", "predictions", "preds", "y_pred", "predicted"]
# The JSON of XGBoost, LightGBM, CatBoost, Keras and the Hugging Face libraries.
_MODEL_JSON = re.compile(
    rb'(?s)\W*nodeid"|(?!\s*\[)(\W*(class_name|Config)"|.*"(learner|tree_info|features_info'
    rb'|oblivious_trees|keras_version|model_type|architectures?|peft_type|added_tokens|weight_map)")'
)


def is_prediction_file(path: Path, content: BinaryIO | None = None) -> bool:
    """Tell a log from a model by its name, and a .json by its start. An upload has `content`."""
    name = path.name.lower()
    if not name.endswith(".json") or name.endswith("config.json"):
        return Path(name.removesuffix(".gz")).suffix in (*_ARRAYS, *_TABLES)
    if content is None:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return is_prediction_file(path, file)
    content.seek(0)
    return not _MODEL_JSON.match(content.read(limits.MB))


def predictions_as_file(source: Any) -> tuple[str, BinaryIO] | None:
    """Return a file name and its content for an array, a tensor or a DataFrame, or else None."""
    if callable(source) or not hasattr(source, "shape"):
        return None
    file = io.BytesIO()
    if hasattr(source, "to_parquet"):
        with_index(source).rename(columns=str).to_parquet(file, index=False)
        return "predictions.parquet", file
    values = source.detach().cpu().double() if hasattr(source, "detach") else source
    np.save(file, np.asarray(values), allow_pickle=False)
    return "predictions.npy", file


def with_index(frame: Any) -> Any:
    """Return a DataFrame with its index as a column, unless that only counts the rows."""
    index = frame.index
    is_plain = index.name is None and index.dtype.kind in "iu"
    if is_plain and np.array_equal(index, np.arange(len(index))):
        return frame
    keys = ["/".join(map(str, key)) if isinstance(key, tuple) else key for key in index]
    name = FRAME_INDEX if is_plain or "id" in frame.columns else "id"
    frame = frame.reset_index(drop=True)
    frame.insert(0, name, keys, allow_duplicates=True)
    return frame


@dataclass(frozen=True)
class LoggedPredictions:
    """A log that was read. Its `predictions` have a row for each input."""

    name: str
    predictions: Predictions
    covered: np.ndarray  # which inputs have a row
    roles: Roles
    truth: LabelRows | None
    reading: Reading
    notes: list[str]
    question: UnclearTable | None = None  # to ask before a new run takes it for a classifier's

    @property
    def ids(self) -> list[str] | None:
        """The log's own, which name the inputs where none were given."""
        columns = self.roles.get("id")
        return list(map(unescape_formula, columns[0].cells())) if columns else None

    def require(self, dataset: AnnotatedInputs, indices: np.ndarray, which: str = "input") -> None:
        if len(lacking := indices[~self.covered[indices]]):
            raise InputError(
                f"{self.name} has no row for {counted(len(lacking), which)}, such as "
                f"{listing(dataset.ids(lacking[:3]))}. Add them, or take them out of the data."
            )

    def require_answers(
        self, dataset: AnnotatedInputs, indices: np.ndarray, which: str = "input"
    ) -> None:
        """Also refuse a row without an output, on which any label would show a bug."""
        self.require(dataset, indices, which)
        is_gap = np.isnan(self.predictions.outputs).any(axis=1)
        is_gap[list(self.predictions.outside)] = False
        if len(gaps := indices[is_gap[indices]]):
            raise InputError(
                f"{self.name} lacks an output in {counted(len(gaps), 'row')}, such as that of the "
                f"input {quoted(dataset.ids(gaps[:1])[0])}. Fill them in, or leave them out."
            )


def read_predictions(
    path: Path,
    dataset: AnnotatedInputs | None,
    task: Task,
    options: DataOptions,
    setting: str = "",
    *,
    outputs: str = "auto",
    output_key: str | None = None,
    may_rename: bool = False,
    every_number: bool = False,
) -> LoggedPredictions:
    """Read a log in the classes of `task`, as far as it has them. `setting` is as in `read_table`.

    `may_rename` is as in `class_order`. With `every_number`, all columns of fractions are values,
    as those of embeddings are.
    """
    vocabulary = _vocabulary(dataset) if dataset is not None and not task.n_outputs else None
    decoder = partial(Decoder, vocabulary=vocabulary, outputs=outputs, renames=may_rename)
    purpose = _Log(options, output_key, task, decoder)
    purpose.classes = (task.class_names or vocabulary) if task.one_class else None
    purpose.from_start, purpose.every_number = setting == "expect", every_number
    try:
        found = read_table(
            path, None if dataset is None else Inputs.of(dataset), options, purpose, setting
        )
    except ThresholdConflict as error:
        raise InputError(str(error)) from None
    rows = np.full(len(found.table) if dataset is None else len(dataset), -1)
    rows[found.indices[found.indices >= 0]] = np.flatnonzero(found.indices >= 0)
    is_in_order = np.array_equal(rows, np.arange(len(found.table)))
    predictions = found.values if is_in_order else found.values.at(rows)
    truth = (
        LabelRows.of(found.table, found.roles, found.indices) if found.roles.get("label") else None
    )
    notes = [*found.notes, *purpose.decoder.notes, *predictions.notes]
    return LoggedPredictions(
        path.name, predictions, rows >= 0, found.roles, truth, found.reading, notes
    )


def read_model_log(
    path: Path, dataset: AnnotatedInputs | None, task: Task, settings: Settings
) -> LoggedPredictions:
    """Read a log that stands in for a run's model, or for a new version of it."""
    outputs, key = settings.model.outputs, settings.model.output_key

    def read(task: Task) -> LoggedPredictions:
        return read_predictions(
            path, dataset, task, settings.data, outputs=outputs, output_key=key, may_rename=True
        )

    # Classification is the default task, so it may be one that nobody chose.
    if not task.one_class or task.n_outputs or (dataset is not None and _vocabulary(dataset)):
        return read(task)
    try:
        log = read(task)
    except UnclearTable as error:
        regression = task_for(replace(settings.scoring, task="regression"))
        try:
            values = read(regression).predictions.outputs
        except InputError:
            raise error from None
        if error.question.offers_readings or outputs != "auto" or could_be_indices(values):
            raise
        text = f"{error} It can also be read for another task."
        raise asking(Question(text, error.readings, answers=REGRESSION)) from None
    question = task_question(path.name, log.roles, log.predictions, dataset, settings)
    return replace(log, question=question)


def _vocabulary(dataset: AnnotatedInputs) -> list[str] | None:
    truth = dataset.stored_truth()
    if dataset.class_names or not isinstance(truth, TextLabels) or len(truth.columns) > 1:
        return dataset.class_names
    names = sorted_class_names(dict(zip(truth.texts, truth.tallies, strict=True)))
    return None if not names or any(re.search("[|,;\x1e]", name) for name in names) else names


class _Log(Purpose[Predictions]):
    roles = ("scores", "answer", "confidence", "samples", "label")
    may_repeat = needs_order = every_number = False
    decoder: Decoder

    def __init__(
        self,
        options: DataOptions,
        output_key: str | None,
        task: Task,
        decoder: Callable[[ColumnTable, Task], Decoder],
    ) -> None:
        self._options, self._key, self._task, self._decoder = options, output_key, task, decoder
        self._arrays: Roles = {}
        self.export = Export()

    def open(self, path: Path) -> ColumnTable | None:
        if path.suffix.lower() not in _ARRAYS:
            return None
        table, self._arrays = _array_table(path, self._key, self._task)
        return table

    def flags(self, table: ColumnTable) -> Roles:
        roles: Roles = {"id": ()} if self._options.id_column == NONE else {}
        if self._arrays:
            return self._arrays | roles
        if truth := self._options.truth_column:
            named = [find_column(table, name.strip()) for name in truth.split(",")]
            roles["label"] = () if None in named else tuple(c for c in named if c is not None)
        if self._key:
            names = [self._key] if find_column(table, self._key) else self._key.split(",")
            roles["scores"] = tuple(_output_column(table, name.strip()) for name in names)
        return roles

    def readings(self, table: ColumnTable, free: list[Column], given: Roles) -> Candidates[Roles]:
        self.decoder = self._decoder(table, self._task)
        if self.every_number and not given.get("scores"):
            return Candidates([{"scores": tuple(c for c in free if is_fractional([c]))}])
        return PredictionReadings(table, free, given, self.decoder).candidates()

    def values(self, table: ColumnTable, roles: Roles) -> Predictions:
        return self.decoder.decode(roles)

    def differing(self, first: Predictions, second: Predictions) -> np.ndarray:
        if first.outputs.shape != second.outputs.shape or first.class_names != second.class_names:
            return np.ones(len(first.outputs), bool)
        one, other = (each.task_of(self._task).decided(each.outputs) for each in (first, second))
        is_same = np.isclose(one, other, equal_nan=True).reshape(len(one), -1).all(axis=1)
        one, other = first.sureness(self._task), second.sureness(self._task)
        return ~(is_same & np.isclose(one, other, atol=0.011, equal_nan=True))

    def spell(self, values: Predictions, row: int) -> str:
        if row in values.outside:
            return f"{quoted(values.outside[row])}, which is no class"
        one, task = values.at(np.array([row])), values.task_of(self._task)
        answer, [sure] = task.spell(task.known(task.decided(one.outputs)[0])), one.sureness(task)
        return answer if np.isnan(sure) else f"{answer} ({sure:.0%})"


def _output_column(table: ColumnTable, name: str) -> Column:
    place = {"first": "#1", "last": f"#{len(table.columns)}"}.get(name, f"#{name}")
    if (column := find_column(table, name) or find_column(table, place)) is None:
        known = listing((column.name for column in table.columns), 20)
        raise InputError(
            f"{table.name} has no column {quoted(name)}. For --output-key, choose from {known}."
        )
    return column


def _array_table(path: Path, key: str | None, task: Task) -> tuple[ColumnTable, Roles]:
    """Return the arrays of a log as columns. Their names say what each one is."""
    check_is_file(path)
    arrays: dict[str, tuple[str, ArrayFile]] = {}
    names = None
    if path.suffix.lower() == ".npy":
        arrays["scores"] = "values", single_array(path)
    else:
        npz = Npz(path)
        keys = {"id": npz.find("ids", "id"), "label": npz.find(*TRUTH_KEYS)}
        listed = npz.find("class_names", "classes")
        others = [name for name in npz.keys if name not in (*keys.values(), listed)]
        alone = others[0] if len(others) == 1 and others[0].lower() != "x" else None
        if (found := npz.find(key) if key else npz.find(*_OUTPUT_KEYS) or alone) is None:
            raise InputError(
                f"{path.name} is not a model, and none of its arrays ({listing(npz.keys)}) is "
                "named as predictions are. Name the one that holds them with --output-key."
            )
        keys = {"scores": found} | {role: name for role, name in keys.items() if name != found}
        arrays = {role: (name, npz[name]) for role, name in keys.items() if name}
        names = npz[listed].load_texts() if listed else None
    shape = arrays["scores"][1].shape
    if len(shape) not in (1, 2) or 0 in shape:
        raise InputError(
            f"{path.name} is not a model, and its shape, {shape_text(shape)}, is not that of "
            "predictions. Give the model first, or its outputs with one row per input."
        )
    limits.check_outputs(path.name, shape)
    roles: Roles = {"id": (), "label": ()}
    for role, (name, array) in arrays.items():
        if array.shape[:1] != shape[:1]:
            raise InputError(f"In {path.name}, {name!r} and the predictions differ in length.")
        roles[role] = (_array_column(name, array, as_text=role == "id"),)
    [column] = roles["scores"]
    if column.parts[0].numbers is None or (column.is_whole and task.has_classes):
        roles["samples" if column.is_list and task.one_class else "answer"] = roles.pop("scores")
    columns = [column for own in roles.values() for column in own]
    return ColumnTable(path.name, columns, class_names=names), roles


def _array_column(name: str, array: ArrayFile, *, as_text: bool) -> Column:
    if array.dtype.kind in "US" or as_text:
        rows = np.array(array.load_texts(), object).reshape(array.shape[0], -1)
        return Column(name, pa.chunked_array([pa.array(map("|".join, rows), pa.string())]))
    values = array.load().reshape(array.shape[0], -1).astype(np.float64, copy=False)
    return Column(name, values[:, 0] if values.shape[1] == 1 else values)
