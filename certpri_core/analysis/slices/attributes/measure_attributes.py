"""Measure every input's attributes and store them. A run needs this once."""

import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from certpri_core.analysis.slices.attributes import attribute_table as stored
from certpri_core.analysis.slices.attributes.attribute_table import CODE, Attribute, Column, Source
from certpri_core.analysis.slices.attributes.bins import category_column, number_column
from certpri_core.analysis.slices.attributes.clusters import Clusters
from certpri_core.analysis.slices.attributes.input_properties import Measured, measure
from certpri_core.analysis.slices.attributes.keywords import Vocabulary
from certpri_core.datasets.forms.table import TableArray, TableRows
from certpri_core.datasets.prepared.dataset import Dataset
from certpri_core.store.stored_run import StoredRun
from certpri_core.utils.atomic_files import sync_folder
from certpri_core.utils.progress_callback import ProgressCallback

STAGE, SAMPLE_STAGE = "Measuring the inputs for slices", "Measuring a sample of the inputs"
SAMPLE_INPUTS = 4096  # words and clusters are chosen on a sample, so that time grows linearly
MAX_COLUMNS = 300
MAX_TEXTS = 20_000  # in one column; later ones share one level
MAX_OUTPUTS = 20  # of a regression
MAX_CLASSES = 200  # of a multi-label task
CHUNK = 256
BLOCK_BYTES = 2**27

Embed = Callable[[np.ndarray], dict[str, np.ndarray]]
"""A function from inputs' indices to their named embeddings, such as a model's hidden layer."""


def write_attributes(
    run: StoredRun, embed: Embed | None, notes: list[str], report: ProgressCallback
) -> None:
    """Write the attributes' folder, which appears only when it is complete."""
    folder = run.files.attributes
    with tempfile.TemporaryDirectory(prefix=".traits-", dir=folder.parent) as scratch:
        draft = Path(scratch, folder.name)
        draft.mkdir()
        properties: list[Column | None] = []
        flags: list[Attribute] = []
        if run.dataset.has_inputs:
            properties, flags = _measure_all(run.dataset, embed, draft, report)
        else:
            np.save(draft / stored.ROW_STARTS, np.zeros(len(run.dataset) + 1, np.int64))
        found = (*_predictions(run), *_table(run.dataset, notes))
        columns = [column for column in (*found, *properties) if column is not None]
        codes = np.array([codes for _, codes in columns], CODE)
        np.save(draft / stored.CODES, codes.reshape(len(columns), len(run.dataset)))
        stored.write_manifest(draft, [attribute for attribute, _ in columns] + flags, notes)
        sync_folder(draft)
        if not folder.exists():
            draft.rename(folder)


def _measure_all(
    dataset: Dataset, embed: Embed | None, folder: Path, report: ProgressCallback
) -> tuple[list[Column | None], list[Attribute]]:
    """Write the flags, and return the properties' columns and each flag's attribute."""
    total = len(dataset)
    numbers: dict[tuple[str, str], np.ndarray] = {}

    def measured(rows: np.ndarray) -> tuple[Measured, dict[str, np.ndarray]]:
        found = measure(dataset, rows)
        for key, values in found.numbers.items():
            if key not in numbers:
                numbers[key] = np.empty(total, np.float32)
            numbers[key][rows] = values
        own = {} if found.points is None else {"input": found.points.astype(np.float32)}
        return found, own | (embed(rows) if embed else {})

    def in_chunks(stage: str, rows: np.ndarray) -> Iterator[tuple[Measured, dict[str, np.ndarray]]]:
        report(stage, done := 0, len(rows))
        for chunk in _chunks(rows):
            yield measured(chunk)
            report(stage, done := done + len(chunk), len(rows))

    size = total if total <= 2 * SAMPLE_INPUTS else SAMPLE_INPUTS  # a sample is measured twice
    sample = np.sort(np.random.default_rng([*b"traits"]).permutation(total)[:size])
    first = list(in_chunks(STAGE if size == total else SAMPLE_STAGE, sample))
    vocabulary = Vocabulary([words for found, _ in first for words in found.words])
    with threadpool_limits(1):  # the matrices are small, and a busy core slows threads down
        clusters = Clusters({n: np.vstack([spaces[n] for _, spaces in first]) for n in first[0][1]})

    counts = [np.zeros(1, np.int64)]
    with (folder / stored.FLAGS).open("wb") as file, (folder / stored.POINTS).open("wb") as points:
        every = first if total == len(sample) else in_chunks(STAGE, np.arange(total))
        for rows, (found, spaces) in zip(_chunks(np.arange(total)), every, strict=True):
            near = np.empty((len(rows), 0), bool)
            if clusters.count:
                near, white = clusters.place(spaces)
                points.write(stored.quantized(white).tobytes())
            words = vocabulary.flags(found.words or [set()] * len(rows))
            flags = sparse.hstack([sparse.csr_array(near), words], format="csr")
            file.write(flags.indices.astype(CODE).tobytes())
            counts.append(np.diff(flags.indptr))
    np.save(folder / stored.ROW_STARTS, np.cumsum(np.concatenate(counts)))
    return (
        [number_column(Source.PROPERTY, name, v, unit) for (name, unit), v in numbers.items()],
        [Attribute(Source.CLUSTER, str(number + 1)) for number in range(clusters.count)]
        + [Attribute(Source.WORD, word) for word in vocabulary.words],
    )


def _chunks(indices: np.ndarray) -> Iterator[np.ndarray]:
    return (indices[start : start + CHUNK] for start in range(0, len(indices), CHUNK))


def _predictions(run: StoredRun) -> Iterator[Column | None]:
    task, records, is_audit = run.task, run.table()["record"], bool(run.facts.audit)
    noun, verb = ("given label", "given") if is_audit else ("prediction", "predicted")
    source, answered = Source.PREDICTION, records["has_output"]
    names = [task.class_name(index) for index in range(task.n_outputs)]
    if task.one_class:
        likeliest = records["top_classes"].T[: 1 + (task.n_outputs > 2 and not is_audit)]
        for name, classes in zip((noun, "second guess"), likeliest, strict=False):
            codes = np.where(answered, classes, len(names))
            yield category_column(source, name, [*names, ""], codes)
    elif task.has_classes:
        given = records["predicted"] == 1
        yield number_column(source, f"number of {verb} classes", given.sum(1))
        for index in np.argsort(-given.sum(0), kind="stable")[:MAX_CLASSES]:
            codes = 1 * given[:, index]
            yield category_column(source, names[index], [f"not {verb}", verb], codes)
    else:
        for index, values in enumerate(task.predictions(records).T[:MAX_OUTPUTS]):
            name = noun if task.n_outputs == 1 else f"{noun} {index + 1}"
            yield number_column(source, name, values)


def _table(dataset: Dataset, notes: list[str]) -> Iterator[Column | None]:
    """Yield the table's columns that labelers see. The ground truth is never among them."""
    for count, (name, levels, values) in enumerate(_table_columns(dataset)):
        if count == MAX_COLUMNS:
            notes.append(f"Rules use the table's first {MAX_COLUMNS} columns.")
            return
        if levels is None:
            yield number_column(Source.COLUMN, name, values)
        else:
            yield category_column(Source.COLUMN, name, levels, values.astype(np.int64))


def _table_columns(dataset: Dataset) -> Iterator[tuple[str, list[str] | None, np.ndarray]]:
    if isinstance(dataset, TableRows):
        cells, shown = dataset.cells, set(dataset.details["shown"])
        columns = zip(cells.names, cells.levels, cells.whole_columns(), strict=True)
        yield from (column for column in columns if column[0] in shown)
        unencoded = [name for name in dataset.details["shown"] if name not in cells.names]
        yield from _text_columns(dataset, unencoded)
    elif isinstance(dataset, TableArray):
        names = dataset.names_for(dataset.row(0).size, "feature")
        step = max(1, BLOCK_BYTES // (8 * len(dataset)))
        for start in range(0, len(names), step):
            parts = (dataset.raw(rows) for rows in _chunks(np.arange(len(dataset))))
            block = [part.reshape(len(part), -1)[:, start : start + step].copy() for part in parts]
            for name, values in zip(names[start:], np.vstack(block).T, strict=False):
                yield name, None, values.astype(np.float64)


def _text_columns(
    dataset: TableRows, names: list[str]
) -> Iterator[tuple[str, list[str], np.ndarray]]:
    """Encode the columns of text that have no codes yet, since no model reads them."""
    names = names[:MAX_COLUMNS]
    levels: list[dict[str, int]] = [{"any other": 0} for _ in names]
    codes = np.zeros((len(dataset), len(names)), np.int32)
    for index in range(len(dataset) if names else 0):
        row = dataset.original(index)
        codes[index] = [
            known.setdefault(text, len(known)) if len(known) < MAX_TEXTS else known.get(text, 0)
            for known, text in zip(levels, (str(row[name]) for name in names), strict=True)
        ]
    return zip(names, map(list, levels), codes.T, strict=True)
