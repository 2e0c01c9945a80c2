"""Read a table of predictions, finding its columns of outputs, answers, ids and ground truth."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from certpri_core.annotations.predictions.logged_predictions import (
    LoggedPredictions,
    are_probabilities,
)
from certpri_core.errors import InputError
from certpri_core.io import limits
from certpri_core.io.tables.formula_guard import unescape_formula
from certpri_core.io.tables.headers import ID_NAMES, TRUTH_NAMES, column_key
from certpri_core.io.tables.table_file import Chunk, Table
from certpri_core.options.data_options import DataOptions
from certpri_core.tasks.class_task import sums_to_one
from certpri_core.utils.phrases import listing, quoted

_IDS = ("filename", "file_name", "file", "path", "image", *ID_NAMES, "image_id", "index")
_TRUTH = (*TRUTH_NAMES, "y", "y_true", "true", "actual")
_ANSWERS = ["predicted", "prediction", "pred", "y_pred", "answer"]
_ANSWERS += ["predicted_label", "predicted_class", "predicted_name", "pred_label"]
_IGNORED = ("confidence", "rank", "timestamp", "time", "correct")
_KINDS = "p|prob|probs|proba|probability|logit|logits|score|output|class|pred"
_OUTPUT = re.compile(rf"({_KINDS})(?:[ _:.]\s*(.+)|\((.+)\)|\[(.+)\]|(\d+))", re.IGNORECASE)
_LIST = re.compile(r"\[[-+\d.eE,\s]+\]|'?[-+\d.eE]+(\|[-+\d.eE]+)+")


def read_prediction_table(path: Path, options: DataOptions, key: str | None) -> LoggedPredictions:
    logged = LoggedPredictions(path.name)
    table = _open_table(path, options, logged)
    ids = _id_column(table, options)
    answers, truth = table.find(*_ANSWERS), table.find(*_TRUTH)
    if options.truth_column:
        truth = next(iter(table.named(options.truth_column, "truth", optional=True)), None)
    taken = {ids, answers, truth, *map(table.find, (*_IDS, *_ANSWERS, *_IGNORED))}
    free = [at for at in range(len(table.columns)) if at not in taken]
    outputs = table.named(key, "--output-key") if key else _output_columns(table, free)
    if not outputs and answers is None:  # bare answers, under any name
        answers, truth = (truth, None) if truth is not None or len(free) != 1 else (free[0], None)
    if answers is not None and not outputs and _holds_numbers(table, answers):
        cells = table.sample.columns[answers]
        is_set = not table.numeric[answers] and not any("." in cell for cell in cells)
        outputs = [] if is_set else [answers]
    if answers is None and not outputs:
        raise InputError(
            f"{table.name} is not a model, and none of its columns ({listing(table.columns)}) "
            "holds predictions. Name them with --output-key."
        )
    texts: dict[int, list[str]] = {at: [] for at in (ids, answers, truth) if at is not None}
    parts: list[np.ndarray] = []
    for chunk in table.chunks():
        for at in texts:
            texts[at] += chunk.columns[at] if at == ids else table.labels(chunk, [at])
        if outputs:
            parts.append(np.column_stack([_numbers(table, chunk, at) for at in outputs]))
            limits.check_bytes(table.name, sum(p.nbytes for p in parts), limits.IN_MEMORY_BYTES)
    if len({part.shape[1] for part in parts}) > 1:
        raise InputError(f"The lists in {table.name} differ in length. Log every class.")
    logged.ids = None if ids is None else list(map(unescape_formula, texts[ids]))
    logged.answers, logged.truth = (None if at is None else texts[at] for at in (answers, truth))
    if outputs:
        _set_values(logged, np.concatenate(parts), table, outputs, asked=bool(key))
    return logged


def _open_table(path: Path, options: DataOptions, logged: LoggedPredictions) -> Table:
    options = replace(options, header="auto", sheet=None)
    table = Table(path, options)
    known = {column_key(cell) for cell in table.sample.rows[0]} & {*_ANSWERS, *_IDS, *_TRUTH}
    if not table.has_header and (known or _has_counting_header(table.sample.rows)):
        options = replace(options, header="yes")
    return Table(path, options, logged.notes.append)


def _has_counting_header(rows: list[list[str]]) -> bool:
    """Whether the first row counts up, as pandas' headers 0, 1, 2 and classes 1, 2, 3 do."""
    first = [cell for cell in rows[0] if cell]
    if len(first) < 2 or not all(map(str.isdecimal, first)):
        return False
    counts = list(map(int, first)) == list(range(int(first[0]), int(first[0]) + len(first)))
    return counts and not all(cell.isdecimal() for row in rows[1:] for cell in row[1:])


def _id_column(table: Table, options: DataOptions) -> int | None:
    if options.id_column == "none":
        return None
    named = table.find(*filter(None, [options.id_column]), *_IDS) if table.has_header else None
    first = table.sample.columns[0]
    unique = len(table.columns) > 1 and len(set(first)) == len(first)
    looks_so = not table.numeric[0] or all(map(str.isdecimal, first))
    nameless = table.unnamed[0] or not table.has_header or table.columns[0].lower().endswith("id")
    is_first = unique and looks_so and nameless and not _LIST.fullmatch(first[0])
    return 0 if named is None and is_first else named


def _holds_numbers(table: Table, at: int) -> bool:
    first = table.sample.rows[0][at]
    return table.numeric[at] or bool(_LIST.fullmatch(first))


def _output_columns(table: Table, free: list[int]) -> list[int]:
    numeric = [at for at in free if _holds_numbers(table, at)]
    families: dict[str, list[int]] = {}
    for at in numeric:
        if found := _OUTPUT.fullmatch(table.columns[at]):
            families.setdefault(found[1].lower(), []).append(at)
        elif not table.numeric[at] or re.fullmatch(f"{_KINDS}|probabilities", table.columns[at]):
            families[table.columns[at]] = [at]
    if len(families) > 1:
        firsts = listing(table.columns[columns[0]] for columns in families.values())
        raise InputError(
            f"{table.name} has several sets of outputs, which start at {firsts}. List the columns "
            "of one with --output-key."
        )
    return next(iter(families.values()), numeric)


def _numbers(table: Table, chunk: Chunk, at: int) -> np.ndarray:
    if not _LIST.fullmatch(table.sample.rows[0][at]):
        return np.array(table.converted(chunk, at, table.notation(at).value))
    rows = table.converted(chunk, at, _list_of_numbers)
    if len(set(map(len, rows))) > 1:
        raise InputError(f"The lists in {table.name} differ in length. Log every class.")
    return np.array(rows)


def _list_of_numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in re.split(r"[,|\s]+", unescape_formula(text).strip("[] \n"))]
    except ValueError:
        raise ValueError("is not a list of numbers, such as [0.1, 0.9]. Correct it") from None


def _set_values(
    logged: LoggedPredictions, values: np.ndarray, table: Table, columns: list[int], *, asked: bool
) -> None:
    titles = [table.columns[at] for at in columns]
    found = [_OUTPUT.fullmatch(title) for title in titles]
    names = [
        next(filter(None, match.groups()[1:])) if match else title
        for match, title in zip(found, titles, strict=True)
    ]
    logged.values = values
    logged.stated_kind = "logits" if titles[0].lower().startswith("logit") else None
    if logged.answers is None and values.shape[1] == 1 and (values == values.round()).all():
        logged.answers = [str(int(value)) for value in values[:, 0]]
    if len(columns) < 2:
        return
    if not asked and not all(found):
        _refuse_other_columns(logged.name, values[:200], titles)
    if all(map(str.isdecimal, names)) and table.has_header:
        order = np.argsort(list(map(int, names)))  # p10 sorts before p2 as text
        logged.values, names = values[:, order], [names[at] for at in order]
    numbered = names == [str(at) for at in range(len(names))]
    logged.class_names = names if table.has_header and not numbered else None


def _refuse_other_columns(name: str, values: np.ndarray, titles: list[str]) -> None:
    """Raise for a column that is no output, which would make probabilities pass for logits."""
    values = values[np.isfinite(values).all(axis=1)]
    if not len(values) or are_probabilities(values):
        return
    whole = (values == values.round()).all(axis=0)
    unit = ((values >= 0) & (values <= 1)).all(axis=0) & ~whole
    is_other = ~unit if unit.sum() > 1 and sums_to_one(values[:, unit]) else whole & ~whole.all()
    if is_other.any():
        raise InputError(
            f"The column {quoted(titles[is_other.argmax()])} of {name} seems to be no output. "
            "Remove it, name it 'label' or 'predicted', or list the outputs with --output-key."
        )
