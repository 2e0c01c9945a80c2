"""Decide whether a column that looks like the target is one: accept it, warn, or ask."""

import re
from collections.abc import Callable, Sequence
from itertools import pairwise

from certpri_core.datasets.prepared.dataset import Request
from certpri_core.errors import InputError, warning
from certpri_core.io.tables.headers import column_key, has_id_name
from certpri_core.io.tables.number_formats import is_missing, is_number
from certpri_core.io.tables.table_file import Table
from certpri_core.tasks.label_formats import normalized_name, whole_number
from certpri_core.utils.phrases import quoted

_FEW_VALUES = 30  # a column of whole numbers with no more than these may be a label
_TARGET_NAME = re.compile(
    r"(.+_)?(target|label|truth|price|class|outcome|response|result|quality|species|diagnosis)|"
    r"(is_|has_)?(survived|churn(ed)?|exited|default(ed)?|fraud|spam|attrition|approved|clicked)|"
    r"(target|label|true)_.+|y_true|medv|median_house_value|saleprice|sales|charges|mpg|strength"
)
_NAME_IT = "Name it with --truth-column, --id-column or --ignore-columns."


def has_target_name(name: str) -> bool:
    return bool(_TARGET_NAME.fullmatch(column_key(name)))


def _is_like_label(cells: Sequence[str]) -> bool:
    values = set(cells)
    return 1 < len(values) <= min(_FEW_VALUES, len(cells) / 2) and not _has_fractions(values)


def _has_fractions(cells: set[str]) -> bool:
    return any(is_number(cell) and whole_number(cell) is None for cell in cells)


def could_be_truth(table: Table, at: int, request: Request) -> bool:
    cells, has_classes = set(table.sample.columns[at]), request.hint.has_classes
    if has_classes:
        return not _has_fractions(cells) or _names_classes(table, at, request)
    return has_classes is None or table.numeric[at]


def _names_classes(table: Table, at: int, request: Request) -> bool:
    cells = {normalized_name(cell) for cell in table.sample.columns[at] if not is_missing(cell)}
    return bool(cells) and cells <= set(map(normalized_name, request.hint.class_names or ()))


def presume_last(
    table: Table, columns: Sequence[int], request: Request, fits_without: Callable[[int], bool]
) -> None:
    """Take the last column as the target, or ask if the model could as well lack another."""
    *others, last = columns
    names, samples = table.columns, table.sample.columns
    rivals = [at for at in others if has_id_name(names[at])]
    is_evident = has_target_name(names[last]) or _names_classes(table, last, request)
    if not is_evident:
        suspects = [at for at in others if has_target_name(names[at])]
        suspects += [at for at in others if _names_classes(table, at, request)]
        suspects += others[:1] if _is_like_label(samples[others[0]]) else []  # as in MNIST's table
        if not _is_like_label(samples[last]):
            texts = [at for at in others if not table.numeric[at]]
            suspects += [at for at in texts if _is_like_label(samples[at])]
        suspects += _outside_series([names[at] for at in columns], columns)
        rivals += [at for at in suspects if could_be_truth(table, at, request)]
        if not could_be_truth(table, last, request):
            rivals += sorted(others, key=lambda at: len(set(samples[at])))
    if len(samples[others[0]]) > _FEW_VALUES and _is_increasing(samples[others[0]]):
        rivals.append(others[0])
    if (rival := next(filter(fits_without, rivals), None)) is not None:
        raise InputError(
            f"{table.name} has one column more than the model takes, and it could be "
            f"{quoted(names[rival])} or {quoted(names[last])}. {_NAME_IT}"
        )
    sentence = (
        f"The model takes the other columns of {table.name}, which leaves the last column, "
        f"{quoted(names[last])}, as the ground truth. If it is another, set --truth-column."
    )
    request.note(sentence if is_evident else warning(sentence))


def _outside_series(names: list[str], columns: Sequence[int]) -> list[int]:
    """If the last name continues a series (x, y, z or f8, f9), return the columns in no series."""
    keys = [column_key(name) for name in names]
    stems = ["x" if key in ("x", "y", "z") else re.sub(r"\d+$", "#", key) for key in keys]
    if stems[-1] != stems[-2] or keys[-1] == "y":
        return []
    return [at for at, stem in zip(columns, stems, strict=True) if stems.count(stem) == 1]


def _is_increasing(cells: Sequence[str]) -> bool:
    numbers = [number for cell in cells if (number := whole_number(cell)) is not None]
    return len(numbers) == len(cells) and all(a < b for a, b in pairwise(numbers))


def presume_named(table: Table, truth: int, inputs: Sequence[int], request: Request) -> None:
    """Warn or ask about a target such as `class` or `y` that is not last: it may be a feature."""
    last, names = max(inputs), table.columns
    if truth > last:
        return
    suspects = [at for at in inputs if has_target_name(names[at])]
    is_plausible = request.hint.has_classes is False or _is_like_label(table.sample.columns[last])
    if (truth > min(inputs) and is_plausible) or not could_be_truth(table, truth, request):
        suspects.append(last)
    if rivals := [at for at in suspects if could_be_truth(table, at, request)]:
        raise InputError(
            f"The target of {table.name} could be {quoted(names[truth])} or "
            f"{quoted(names[rivals[-1]])}. Name it with --truth-column, or set that to none."
        )
    request.warn(
        f"The column {quoted(names[truth])} is taken for the ground truth, by its name. If "
        "the model reads it, set --truth-column to the target or to none."
    )


def spare_truth(table: Table, spare: Sequence[int], request: Request) -> list[int]:
    """Return the one target among columns that the model was not fitted with, if it is clear."""
    able = [at for at in spare if could_be_truth(table, at, request)]
    evident = [at for at in able if _names_classes(table, at, request)]
    evident = evident or [at for at in able if has_target_name(table.columns[at])]
    if len(evident) == 1:
        return evident
    if list(spare) != able or able != [len(table.columns) - 1]:
        return []
    request.warn(
        f"The last column, {quoted(table.columns[-1])}, is taken for the ground truth, as the "
        "model does not read it. If it is not, set --truth-column to the target or to none."
    )
    return able
