"""Preparing a table file: its columns' roles, one pass over its rows, and then its encoding."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np

from certpri_core.datasets import limits
from certpri_core.datasets.files.containers import container_of
from certpri_core.datasets.files.streams import check_is_file
from certpri_core.datasets.prepared.cells import Cells, check_categories, is_numeric, scan
from certpri_core.datasets.prepared.dataset import Request
from certpri_core.datasets.prepared.packs import write_pack
from certpri_core.datasets.preprocessing.column_fitting import fit_encoding
from certpri_core.datasets.preprocessing.columns import Column, Encoder, read_encoding, width_of
from certpri_core.datasets.sources.column_roles import Keeper, Roles, assign_roles
from certpri_core.datasets.tables.table import Chunk, Table
from certpri_core.datasets.wording import counted, listing
from certpri_core.errors import InputError

CELLS, ROWS = "cells.bin", "rows"


def prepare_rows(request: Request) -> None:
    options, details = request.options, request.manifest.details
    like = request.like.details if request.like and request.like.container == "rows" else None
    table = Table(request.source, options, request.note)
    if like:
        _share_names(table, like["columns"], like["named"], like["numeric"])
    given = _given_encoding(request, like)
    train = None if given or request.like else _training_table(table, request)
    roles, shown = _roles(table, request, given, train, like)
    kinds = _kinds(table, shown, request, given, train)
    spare = not (given or roles.truth or options.feature_columns or options.truth_column)
    spare = spare and shown[-1] in kinds and not request.hint.preprocesses
    keeper = Keeper(table, roles.id, roles.truth or (shown[-1:] if spare else []))
    cells = _scan_and_keep(table, shown, kinds, keeper, request)
    fitted_on = _scan_training(train, table, kinds, request) if train else cells
    columns = given or fit_encoding(
        table, fitted_on, (train or table).name, request, last_may_be_truth=spare
    )
    details["written"] = [table.columns[at] for at in shown]
    if spare and len(columns) < len(kinds):
        roles.truth = [shown.pop()]
    keeper.keep(roles, request)
    limits.check_count(f"{table.name}, encoded,", width_of(columns), limits.COLUMNS, "columns")
    if not request.hint.preprocesses:
        for remark in Encoder(columns, cells).remarks(table.name):
            request.note(remark)
    # A training set is sampled in the same units as the run's own inputs.
    standardizer = like["standardizer"] if like else Encoder(columns, fitted_on).standardizer()
    if train:
        fitted_on.rows.path.unlink()
    request.manifest.count = len(cells.rows)
    details.update(
        columns=table.columns,
        named=table.has_header,
        numeric=table.numeric,
        truth=[table.columns[at] for at in roles.truth],
        shown=[table.columns[at] for at in shown],
        scanned=cells.names,
        levels=cells.levels,
        standardizer=np.asarray(standardizer).tolist(),
        encoding=[asdict(column) for column in columns],
    )


def _given_encoding(request: Request, like: dict | None) -> list[Column]:
    if like:
        return [Column.stored(fields) for fields in like["encoding"]]
    if not request.options.table_encoding:
        return []
    path = Path(request.options.table_encoding)
    columns = read_encoding(path, request.options)
    request.note(
        f"The model gets {counted(width_of(columns), 'number')}, as {path.name} says, from "
        f"{listing((column.name for column in columns), 40)}."
    )
    return columns


def _training_table(table: Table, request: Request) -> Table | None:
    if not request.options.train:
        return None
    path = Path(request.options.train)
    check_is_file(path)
    if container_of(path, "table") != "rows":
        return None
    train = Table(path, request.options, request.note)
    if train.has_header and not table.has_header and len(train.columns) == len(table.columns):
        table.rename(train.columns)
    else:
        _share_names(train, table.columns, table.has_header, table.numeric)
    return train


def _share_names(table: Table, names: Sequence[str], named: bool, numeric: Sequence[bool]) -> None:
    """Let `table` use the column names of another, where either of them has no header."""
    if table.has_header and (named or set(names) & set(table.columns)):
        return
    own = table.numeric
    if len(own) == len(names):
        table.rename(names)
    elif own[:-1] == list(numeric) and own[1:] != list(numeric):
        table.rename([*names, "label" if "label" not in names else f"column {len(own)}"])
    else:
        raise InputError(
            f"{table.name} has {counted(len(own), 'column')} and the other table {len(names):,}, "
            "and they have no names to be matched by. Give both a header row."
        )


def _positions(table: Table, names: Sequence[str]) -> list[int]:
    found = [table.find(name) for name in names]
    if absent := [name for name, at in zip(names, found, strict=True) if at is None]:
        raise InputError(
            f"{table.name} lacks the column {listing(absent)}; it has {listing(table.columns, 20)}."
            " Add it, or if the model does not read it, leave it out (--ignore-columns)."
        )
    return [at for at in found if at is not None]


def _roles(
    table: Table, request: Request, given: list[Column], train: Table | None, like: dict | None
) -> tuple[Roles, list[int]]:
    """The roles, and the input columns in the model's order."""
    options = request.options
    names = like["shown"] if like else list(dict.fromkeys(column.name for column in given))
    inputs = _positions(table, names) or table.named(options.feature_columns, "--feature-columns")
    if names:
        spelled = dict(zip(inputs, names, strict=True))
        table.rename([spelled.get(at, name) for at, name in enumerate(table.columns)])
    in_train = train is not None and train.find(options.truth_column or "") is not None
    roles = assign_roles(table, request, inputs, truth_elsewhere=in_train)
    if like and not roles.truth and options.truth_column != "none":
        same = [at for name in like["truth"] if (at := table.find(name)) is not None]
        extra = [at for at in roles.inputs if table.columns[at] not in like["columns"]]
        roles.truth = same or (extra if len(extra) == 1 else [])
    if not inputs and train:
        order = _positions(train, [table.columns[at] for at in roles.inputs])
        inputs = [at for _, at in sorted(zip(order, roles.inputs, strict=True))]
    if not (inputs or roles.inputs):
        raise InputError(
            f"{table.name} has no columns besides ids and labels: {listing(table.columns)}. Give "
            "the table of inputs, or list them with --feature-columns."
        )
    return roles, list(dict.fromkeys(inputs or roles.inputs))


def _kinds(
    table: Table, shown: list[int], request: Request, given: list[Column], train: Table | None
) -> dict[int, bool]:
    """The columns to encode, and whether each holds numbers."""
    if given:
        encoded = {column.name: column.categories is None for column in given}
        return {at: encoded[table.columns[at]] for at in shown if table.columns[at] in encoded}
    asked, kinds = table.named(request.options.category_columns, "--category-columns"), {}
    for at in shown:
        if train:
            numeric = is_numeric(train, _positions(train, [table.columns[at]])[0])
        else:
            numeric = is_numeric(table, at)
        if request.hint.preprocesses and not numeric:
            continue  # the user's code gets the text as it is
        if at not in asked and not numeric:
            check_categories(table, at)
        kinds[at] = numeric and at not in asked
    return kinds or {shown[0]: False}


def _scan_and_keep(
    table: Table, shown: list[int], kinds: dict[int, bool], keeper: Keeper, request: Request
) -> Cells:
    with write_pack(request.folder / ROWS) as pack:

        def keep(chunk: Chunk) -> None:
            keeper.add(chunk)
            pack.add_texts(json.dumps([row[at] for at in shown]) for row in chunk.rows)
            request.report("Reading the rows", *table.progress(chunk))

        return scan(table, list(kinds), list(kinds.values()), request.folder / CELLS, keep)


def _scan_training(train: Table, table: Table, kinds: dict[int, bool], request: Request) -> Cells:
    names = [table.columns[at] for at in kinds]
    cells = scan(
        train,
        _positions(train, names),
        list(kinds.values()),
        request.folder / "training-cells.bin",
        lambda chunk: request.report("Fitting the encoding", *train.progress(chunk)),
    )
    return Cells(names, cells.levels, cells.rows)
