"""Read a table of ids and labels, and match its rows to a dataset's inputs."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import cycle
from pathlib import Path

from certpri_core.annotations.id_matcher import IdMatcher, is_file_name
from certpri_core.annotations.labels.one_hot_columns import binary_columns, class_columns
from certpri_core.annotations.text_labels import TextLabels
from certpri_core.errors import InputError, warning
from certpri_core.io.tables.formula_guard import unescape_formula
from certpri_core.io.tables.headers import ID_NAMES, TEXT_NAMES, TRUTH_NAMES
from certpri_core.io.tables.table_file import Chunk, Table
from certpri_core.options.data_options import DataOptions
from certpri_core.tasks.label_formats import NO_CLASS, NO_LABEL, WRONG, whole_number
from certpri_core.utils.phrases import counted, listing, quoted

_ID_NAMES = (*ID_NAMES, "filename", "file_name", "file", "path", "image", "image_id", "node")
_LABEL_NAMES = (*TRUTH_NAMES, "class", "y", "label_name")
_NOT_LABELS = (
    *("predicted", "prediction", "predicted_name", "confidence", "score", "rank"),
    *("annotation_id", "created_at", "updated_at", "lead_time"),  # Label Studio's
)
_SAMPLE = 100


@dataclass
class LabelRows:
    """The rows of a file that name one of the inputs."""

    file: str
    labels: TextLabels
    lines: list[int]
    indices: list[int]
    names: list[str]  # from a `label_name` beside the `label`
    labelers: list[str]
    predictions: list[str]  # what the labelers were shown
    notes: list[str]


def read_label_rows(
    path: Path,
    ids: IdMatcher,
    options: DataOptions,
    *,
    outputs: int = 1,
    classes: Sequence[str] | None = None,
    ordered: bool = False,
    text_of: Callable[[int], str] | None = None,
    each_answer: bool = False,
) -> LabelRows:
    """Find a table's id and label columns, and return the rows that name an input.

    `ordered` says that the inputs have an order of their own, so that ids may be left out.
    `text_of` gives an input's text. With `each_answer`, a task that several people annotated
    gives a row for each of them.
    """
    table = Table(
        path,
        replace(options, header="auto", sheet=None),
        is_data=lambda cells: ids.match(cells[:1]) != [None],
        ragged=True,
        each_answer=each_answer,
    )
    key, find = _key_column(table, ids, options, text_of)
    labeler, name = table.find("labeler", "labeller", "annotator"), table.find("label_name")
    taken = {key, labeler, table.find(*ID_NAMES), table.find(*TEXT_NAMES) if text_of else None}
    columns = _label_columns(table, options, outputs, classes, taken)
    wanted = (key, None if name in columns else name, labeler, table.find("predicted"))
    keys, *extras = kept = [list[str]() for _ in wanted]
    lines: list[int] = []
    labels: list[str] = []
    for chunk in table.chunks():
        lines += chunk.lines
        labels += _label_cells(table, chunk, columns)
        for at, cells in zip(wanted, kept, strict=True):
            cells += () if at is None else chunk.columns[at]
    if key is None and not (ordered and len(lines) == ids.count):
        raise InputError(
            f"{table.name} has {counted(len(lines), 'row')} for {counted(ids.count, 'input')}, and "
            f"no column of their ids. Add a column named 'id', with ids like "
            f"{quoted(ids.example())}."
        )
    found = range(len(lines)) if key is None else find(keys)
    indices = {row: index for row, index in enumerate(found) if index is not None}
    unmatched = [
        (lines[row], keys[row])
        for row, label in enumerate(labels)
        if row not in indices and label not in ("", "?", NO_LABEL)
    ]
    # A file for a larger set is fine if it covers every input.
    if unmatched and len({at for row, at in indices.items() if labels[row]}) < ids.count:
        raise _unmatched_error(table.name, unmatched, ids)
    names, labelers, predictions = (
        [cells[row] for row in indices] if cells else [] for cells in extras
    )
    place = f"{table.name} names files in {listing(sorted(ids.assumed_splits))}"
    note = warning(f"{place}. They are taken to be the inputs of the same names.")
    return LabelRows(
        table.name,
        TextLabels.of([labels[row] for row in indices], table.notations(columns)),
        [lines[row] for row in indices],
        list(indices.values()),
        names,
        list(map(unescape_formula, labelers)),
        predictions,
        [note] if ids.assumed_splits else [],
    )


def _label_cells(table: Table, chunk: Chunk, columns: list[int]) -> list[str]:
    """Return the label cells. In CertPri's exports, other columns say what an empty one means."""
    labels = table.label_cells(chunk, columns)
    if table.find("labeler") is None or len(columns) > 1:
        return labels
    status, kind, predicted = (table.find(name) for name in ("status", "kind", "predicted"))
    is_verdict = predicted is not None and table.find("labeled_at") is not None

    def meaning(cells: list[str]) -> str:
        if kind is not None and table.find("action_id") is not None:
            return {"label": NO_CLASS, "wrong": WRONG}.get(cells[kind], NO_LABEL)
        if not is_verdict:
            return ""
        verdict = "bug" if status is None else cells[status]
        return {"pass": NO_CLASS, "bug": WRONG}.get(verdict, NO_LABEL)

    return [label or meaning(cells) for label, cells in zip(labels, chunk.rows, strict=True)]


def _unmatched_error(file: str, unmatched: list[tuple[int, str]], ids: IdMatcher) -> InputError:
    line, text = unmatched[0]
    others = f", like {counted(len(unmatched) - 1, 'other')}," if unmatched[1:] else ""
    advice = " Row numbers count from 0." if whole_number(text) == ids.count else ""
    if ids.match([name := text.replace("\\", "/").rpartition("/")[2]]) != [None]:
        advice = f" It may be another folder's {quoted(name)}."
    return InputError(
        f"Line {line:,} of {file}: the id {quoted(text)}{others} does not name exactly one input. "
        f"The ids look like {quoted(ids.example())}.{advice} Correct or remove it."
    )


def _key_column(
    table: Table, ids: IdMatcher, options: DataOptions, text_of: Callable[[int], str] | None
) -> tuple[int | None, Callable[[Sequence[str]], list[int | None]]]:
    """Return the column that says which input a row is about, and how to look its cells up.

    A tool that numbers its own tasks still repeats each text, which then beats the number.
    """
    key, column = id_column_of(table, ids, options), table.find(*TEXT_NAMES)
    if text_of and column is not None and column != key:
        texts = [_single_spaced(text) for text in table.sample.columns[column][:_SAMPLE]]
        found = [] if key is None else ids.match(table.sample.columns[key][:_SAMPLE])
        pairs = [(at, text) for at, text in zip(found, texts, strict=False) if at is not None]
        if not pairs or any(_single_spaced(text_of(at)) != text for at, text in pairs):
            inputs = defaultdict(list)
            for index in range(ids.count):
                inputs[hash(_single_spaced(text_of(index)))].append(index)
            if all(hash(text) in inputs for text in texts):
                turns = {text: cycle(indices) for text, indices in inputs.items()}
                return column, lambda cells: [
                    next(turns.get(hash(_single_spaced(cell)), iter(())), None) for cell in cells
                ]
    is_task_number = table.numbers_tasks and key == table.find("id") and not options.id_column
    if is_task_number and (ids.numbered or is_file_name(ids.example())):
        raise InputError(
            f"The ids in {table.name} are Label Studio's task numbers, not those of the inputs "
            f"({quoted(ids.example())}). Put each input's own id in its task's data, as 'id'."
        )
    return key, ids.match


def _single_spaced(text: str) -> str:
    return " ".join(text.split())


def id_column_of(table: Table, ids: IdMatcher, options: DataOptions) -> int | None:
    if table.has_header and (asked := table.find(options.id_column or "\0")) is not None:
        return asked
    named = table.find(*_ID_NAMES) if table.has_header else None
    if len(table.columns) == 1 or (named is not None and ids.has_all(table.sample.columns[named])):
        return named
    label, evidence = table.find(*_LABEL_NAMES), {}
    for at, column in enumerate(table.sample.columns):
        cells = column[:_SAMPLE]
        found = [index for index in ids.match(cells) if index is not None]
        # Class indices also pass for row numbers, but they repeat.
        repeats = cells[0].isdecimal() and len(set(found)) <= len(found) / 2
        repeats |= len(cells) > 2 and set(cells) <= {"0", "1"}
        fits = len(found) > len(cells) / 2 and not repeats and (at == 0 or not cells[0].isdecimal())
        # A number finds 7.png too, so a file's name beats it.
        names_files = is_file_name(ids.example()) and all(map(is_file_name, filter(None, cells)))
        if at != label and (at == named or fits or (names_files and any(cells))):
            is_name = bool(found) and whole_number(cells[0]) is None
            evidence[at] = (is_name and (fits or at == named), names_files, at == named, len(found))
    return max(evidence, key=evidence.__getitem__, default=None)


def _label_columns(
    table: Table,
    options: DataOptions,
    outputs: int,
    classes: Sequence[str] | None,
    taken: set[int | None],
) -> list[int]:
    asked = [table.find(name.strip()) for name in (options.truth_column or "").split(",")]
    if None not in asked:
        return [at for at in asked if at is not None]
    free = [at for at in range(len(table.columns)) if at not in taken]
    if found := class_columns(table, free, classes):
        return found
    if (known := table.find(*_LABEL_NAMES)) is not None:
        return [known]
    unwanted = {table.find(name) for name in _NOT_LABELS}
    others = [at for at in free if at not in unwanted]
    if len(others) in (1, outputs):
        return others
    if outputs == 1 and (found := binary_columns(table, others)):
        return found
    raise InputError(
        f"{table.name} has no column named 'label'; it has {listing(table.columns)}. Rename the "
        "column that holds the labels, or name it with --truth-column."
    )


def conflicting_label_error(file: str, line: int) -> InputError:
    return InputError(
        f"Line {line:,} of {file} gives an input a second, different label. Keep one of them."
    )
