"""Search for the encoding of a table that matches its training and fits the model's width."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path

from certpri_core.datasets.prepared.dataset import Request
from certpri_core.datasets.prepared.table_cells import Cells
from certpri_core.datasets.preprocessing import target_column
from certpri_core.datasets.preprocessing.column_encoder import (
    SCHEMES,
    Column,
    lay_out,
    merge_spellings,
    width_of,
)
from certpri_core.errors import InputError
from certpri_core.io.tables.table_file import Table
from certpri_core.utils.phrases import counted, listing, quoted

_SAY_HOW = "give the training table (--train) or its encoding (--table-encoding)"


@dataclass(frozen=True)
class _Candidate:
    scheme: str
    columns: list[Column]

    @property
    def meaning(self) -> list[str]:
        """What each output stands for. Two categories numbered 0 and 1 equal one dummy."""
        return [
            f"{column.name} = {levels[1]}" if column.ordinal and len(levels) == 2 else output
            for column in self.columns
            for levels in [column.categories or ()]
            for output in column.outputs
        ]


def fit_encoding(
    table: Table, cells: Cells, request: Request, *, last_may_be_truth: bool
) -> tuple[list[Column], str]:
    """Return the encoding of the model's width, and its scheme. It may omit the last column."""
    options = request.options
    embeds = request.hint.tokens or (request.hint.table and request.hint.table.embedded)
    usual = ["ordinal"] if embeds else list(SCHEMES)
    schemes = usual if options.categories == "auto" else [options.categories]
    # A training table's spellings were all categories to the model. In another, some may be slips.
    spellings = [cells] if options.train else [merge_spellings(cells), cells]
    choices = [cells.names, cells.names[:-1]] if last_may_be_truth else [cells.names]
    candidates = [
        _Candidate(scheme, lay_out(spelled, names, scheme, options.keep_column_order))
        for scheme, spelled, names in product(schemes, spellings, filter(None, choices))
    ]
    wanted = wanted_width(request, [width_of(each.columns) for each in candidates])
    fitting = [each for each in candidates if wanted in (None, width_of(each.columns))]
    if not target_column.could_be_truth(table, table.columns.index(cells.names[-1]), request):
        fitting.sort(key=lambda each: len(each.columns) < len(cells.names))
    if not fitting:
        raise _width_error(table, cells, schemes, wanted or 0)
    consistent = (each for each in fitting if not _contradiction(each.columns, request))
    chosen = next(consistent, fitting[0])
    if wanted is not None:
        _check_unambiguous(table, chosen, fitting, request)
    if len(chosen.columns) < len(cells.names):

        def fits_without(at: int) -> bool:
            rest = [name for name in cells.names if name != table.columns[at]]
            layouts = product(spellings, schemes)
            return any(width_of(lay_out(c, rest, s, True)) == wanted for c, s in layouts)

        places = [*map(table.columns.index, cells.names)]
        target_column.presume_last(table, places, request, fits_without)
    return chosen.columns, chosen.scheme


def wanted_width(request: Request, likely: list[int]) -> int | None:
    hint = request.hint
    if hint.preprocesses:
        return None
    if hint.shape and all(hint.shape):
        return math.prod(filter(None, hint.shape))
    return hint.row_width(likely) if hint.row_width else None


def _width_error(table: Table, cells: Cells, schemes: Sequence[str], wanted: int) -> InputError:
    widths = {scheme: width_of(lay_out(cells, cells.names, scheme, True)) for scheme in schemes}
    gives = " or ".join(f"{width:,} as {scheme}" for scheme, width in widths.items())
    advice = "Name the others with --id-column, --truth-column and --ignore-columns"
    if any(cells.levels):
        advice += f", and {_SAY_HOW}"
    else:
        gives = f"{len(cells.names):,}"
    if aside := [name for name in table.columns if name not in cells.names]:
        advice += f". If it reads {listing(aside)}, list its columns with --feature-columns"
    return InputError(
        f"{table.name} has the wrong shape: the model takes {wanted:,} numbers, but the columns "
        f"{listing(cells.names, 20)} give {gives}. Are they all the model's? {advice}."
    )


def _check_unambiguous(
    table: Table, chosen: _Candidate, fitting: list[_Candidate], request: Request
) -> None:
    """Ask the user if another encoding gives the same width, and other numbers."""
    for other in fitting:
        if other.scheme == chosen.scheme or _contradiction(other.columns, request):
            continue
        left_out = {column.name for column in chosen.columns} - {c.name for c in other.columns}
        if any(map(target_column.has_target_name, left_out)):
            raise InputError(
                f"The model's width fits {table.name} with the column {listing(left_out)} and "
                "without it. Name the target with --truth-column, or set that to none."
            )
        if len(other.columns) == len(chosen.columns) and other.meaning != chosen.meaning:
            raise InputError(
                f"The model's width fits two encodings of {table.name}: {chosen.scheme} "
                f"({listing(chosen.meaning, 12)}) and {other.scheme} "
                f"({listing(other.meaning, 12)}). Choose with --categories."
            )


def _contradiction(columns: Sequence[Column], request: Request) -> str | None:
    """Say how the model's own trees or scaler contradict an encoding, if they do."""
    if not request.hint.table:
        return None
    outputs = [(column, name) for column in columns for name in column.outputs]
    features = request.hint.table.features_of(len(outputs))
    for at, ((column, name), feature) in enumerate(zip(outputs, features, strict=True)):
        if column.is_one_hot and feature.least_codes > 2:
            return (
                f"its input {at + 1} went above 1 in training, so it is not {quoted(name)}. Try "
                f"--keep-column-order or another --categories, or {_SAY_HOW}"
            )
        if column.ordinal and feature.least_codes > len(column.categories or ()):
            return (
                f"it has seen codes up to {feature.least_codes - 1} for {quoted(name)}, but the "
                f"categories here are only {listing(column.categories or ())}. To number them as "
                f"in training, {_SAY_HOW}"
            )
    return None


def describe_encoding(columns: Sequence[Column], scheme: str | None, request: Request) -> None:
    """Note the encoding for the user. `scheme` is None if the model's feature names gave it."""
    options = request.options
    if problem := _contradiction(columns, request):
        raise InputError(f"{request.manifest.name} cannot be encoded for the model: {problem}.")
    request.note(
        f"The model gets {counted(width_of(columns), 'number')}, from these columns in this "
        f"order: {listing(dict.fromkeys(column.name for column in columns), 40)}."
    )
    categories = [column for column in columns if column.categories is not None]
    guessed = [column.name for column in categories if scheme or column.ordinal]
    if named := [column.name for column in categories if column.name not in guessed]:
        request.note(f"Categories ({listing(named)}) are one-hot, as the model's names say.")
    if guessed:
        request.note(f"Categories ({listing(guessed)}) are {SCHEMES[scheme or 'ordinal']}.")
    if numbers := [column for column in columns if column.categories is None]:
        scaled = "keep their units" if options.scale == "none" else f"are {options.scale}-scaled"
        fill = {"refuse": "refused", "zero": "0"}.get(options.missing, f"the {options.missing}")
        fill = "left blank" if all(column.keeps_blanks for column in numbers) else fill
        request.note(f"Numbers {scaled}, and a missing one is {fill}.")
    if options.train:
        request.note(f"The encoding was fitted on {Path(options.train).name}.")
        if guessed and options.categories == "auto":
            doubt = "The model does not say how its categories were encoded, or in which order"
            request.warn(f"{doubt}. Check that, with --expect if you have predictions.")
    elif guessed or options.scale != "none":
        request.warn(
            f"The encoding was fitted on {request.manifest.name} itself. Predictions are wrong "
            f"if training had other categories, another order or another scale: {_SAY_HOW}."
        )
