"""Choosing a table's encoding, so that it matches the training's and fits the model."""

import math
from collections.abc import Sequence
from itertools import pairwise, product

from certpri_core.datasets.labels.spelling import whole_number
from certpri_core.datasets.prepared.cells import Cells
from certpri_core.datasets.prepared.dataset import Request
from certpri_core.datasets.preprocessing.columns import (
    SCHEMES,
    Column,
    laid_out,
    width_of,
    with_one_spelling,
    with_statistics,
)
from certpri_core.datasets.tables.headers import has_id_name
from certpri_core.datasets.tables.numbers import is_number
from certpri_core.datasets.tables.table import Table
from certpri_core.datasets.wording import counted, listing, quoted
from certpri_core.errors import InputError

_FEW_VALUES = 30  # a column of whole numbers with no more than these may be a label


def fit_encoding(
    table: Table, cells: Cells, fitted_on: str, request: Request, *, last_may_be_truth: bool
) -> list[Column]:
    """The first encoding that gives the model's number of inputs. It may omit the last column."""
    options, shape = request.options, request.hint.shape
    is_known = shape and all(shape) and not request.hint.preprocesses
    wanted = math.prod(filter(None, shape or ())) if is_known else None
    schemes = list(SCHEMES) if options.categories == "auto" else [options.categories]
    keep_order = options.keep_column_order
    choices = [cells.names, cells.names[:-1]] if last_may_be_truth else [cells.names]
    # A training table's spellings were all categories to the model. In another, some may be slips.
    spellings = [cells] if options.train else [with_one_spelling(cells), cells]
    for scheme, spelled in product(schemes, spellings):
        for names in filter(None, choices):
            columns = laid_out(spelled, names, scheme, keep_order)
            if wanted not in (None, width_of(columns)):
                continue
            if names is not cells.names:
                _check_last_is_truth(table, spelled, schemes, width_of(columns))
                request.note(
                    f"The model takes {counted(width_of(columns), 'number')}, which leaves the "
                    f"last column, {quoted(cells.names[-1])}, as the ground truth. If it is "
                    "another, set --truth-column."
                )
            if not request.hint.preprocesses:
                _describe(columns, scheme, fitted_on, request)
            return with_statistics(columns, cells, options)
    widths = {scheme: width_of(laid_out(cells, cells.names, scheme, True)) for scheme in schemes}
    gives = " or ".join(f"{width:,} as {scheme}" for scheme, width in widths.items())
    advice = "Name the others with --id-column, --truth-column and --ignore-columns"
    if any(cells.levels):
        advice += ", and give the training table (--train) or its encoding (--table-encoding)"
    else:
        gives = f"{len(cells.names):,}"
    raise InputError(
        f"{table.name} has the wrong shape: the model takes {wanted:,} numbers, but the columns "
        f"{listing(cells.names, 20)} give {gives}. Are they all the model's? {advice}."
    )


def _check_last_is_truth(table: Table, cells: Cells, schemes: Sequence[str], wanted: int) -> None:
    """Refuse if leaving out another column, one like a label or an id, fits the model as well."""
    samples = {name: table.sample.columns[table.columns.index(name)] for name in cells.names}
    *others, last = cells.names
    rivals = [name for name in others if has_id_name(name)]
    first = samples[others[0]]
    if _is_like_label(first) or (len(first) > _FEW_VALUES and _rises(first)):
        rivals.append(others[0])  # as in MNIST's table
    if not _is_like_label(samples[last]):
        texts = [name for name, levels in zip(others, cells.levels, strict=False) if levels]
        rivals += [name for name in texts if _is_like_label(samples[name])]
    for rival in rivals:
        rest = [name for name in cells.names if name != rival]
        if any(width_of(laid_out(cells, rest, scheme, True)) == wanted for scheme in schemes):
            raise InputError(
                f"{table.name} has one column more than the model takes, and it could be "
                f"{quoted(rival)} or {quoted(last)}. Name it with --truth-column, --id-column or "
                "--ignore-columns."
            )


def _is_like_label(cells: Sequence[str]) -> bool:
    values = set(cells)
    are_whole = all(not is_number(value) or whole_number(value) is not None for value in values)
    return 1 < len(values) <= min(_FEW_VALUES, len(cells) / 2) and are_whole


def _rises(cells: Sequence[str]) -> bool:
    numbers = [number for cell in cells if (number := whole_number(cell)) is not None]
    return len(numbers) == len(cells) and all(a < b for a, b in pairwise(numbers))


def _describe(columns: Sequence[Column], scheme: str, fitted_on: str, request: Request) -> None:
    options = request.options
    categories = [column.name for column in columns if column.categories is not None]
    request.note(
        f"The model gets {counted(width_of(columns), 'number')}, from these columns in this "
        f"order: {listing((column.name for column in columns), 40)}."
    )
    if categories:
        request.note(f"Categories ({listing(categories)}) are {SCHEMES[scheme]}.")
    if len(categories) < len(columns):
        scaled = "keep their units" if options.scale == "none" else f"are {options.scale}-scaled"
        fill = {"refuse": "refused", "zero": "0"}.get(options.missing, f"the {options.missing}")
        request.note(f"Numbers {scaled}, and a missing one is {fill}.")
    if options.train:
        request.note(f"The encoding was fitted on {fitted_on}.")
    elif categories or options.scale != "none":
        request.note(
            f"The encoding was fitted on {fitted_on} itself. To match the training's, give --train "
            "or --table-encoding."
        )
