"""Prepare a table file: assign its columns' roles, read its rows once, and fit its encoding."""

import json
import shutil
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from certpri_core.datasets.prepared import typed_columns
from certpri_core.datasets.prepared.byte_packs import write_pack
from certpri_core.datasets.prepared.dataset import Request
from certpri_core.datasets.prepared.table_cells import (
    Cells,
    check_categories,
    is_numeric,
    scan_cells,
)
from certpri_core.datasets.preprocessing import pandas_dtypes
from certpri_core.datasets.preprocessing.column_encoder import (
    Column,
    ColumnEncoder,
    lay_out,
    read_encoding,
    width_of,
    with_statistics,
)
from certpri_core.datasets.preprocessing.column_statistics import spreads_of
from certpri_core.datasets.preprocessing.encoding_search import describe_encoding, fit_encoding
from certpri_core.datasets.preprocessing.feature_names import keeping_blanks, linked_columns
from certpri_core.datasets.sources.column_roles import IdAndLabelCollector
from certpri_core.datasets.sources.table_inputs import (
    TableInputs,
    choose_inputs,
    codes_first,
    column_positions,
    frame_hint,
)
from certpri_core.datasets.table_hints import TableHint
from certpri_core.errors import InputError
from certpri_core.io import limits
from certpri_core.io.containers import container_of
from certpri_core.io.streams import check_is_file
from certpri_core.io.tables.row_readers import is_typed
from certpri_core.io.tables.table_file import Chunk, Table
from certpri_core.utils.phrases import counted, listing

CELLS, ROWS, WHOLE = "cells.bin", "rows", "whole"


def prepare_rows(request: Request) -> None:
    details = request.manifest.details
    like = request.like.details if request.like and request.like.container == "rows" else None
    table = Table(request.source, request.options, request.note)
    if like:
        _share_names(table, like["columns"], like["named"], like["numeric"])
    given = _given_encoding(request, like)
    train = None if given or request.like else _training_table(table, request)
    inputs = choose_inputs(table, request, given, train, like)
    roles, shown = inputs.roles, inputs.shown
    if inputs.as_they_are:
        given, kinds = [], _unencoded_kinds(table, inputs, request)
    else:
        kinds = _kinds(table, inputs, request, given, train)
    labels = shown[-1:] if inputs.last_may_be_truth else roles.truth
    collector = IdAndLabelCollector(table, roles.id, labels)
    cells = _scan_and_store(table, inputs, kinds, collector, request)
    fitted_on = _scan_training(train, table, kinds, inputs, request) if train else cells
    columns = given or _encoding(table, inputs, cells, fitted_on, request)
    details["written"] = [table.columns[at] for at in shown]
    if inputs.last_may_be_truth and len(columns) < len(kinds):
        roles.truth = [shown.pop()]
    collector.keep(roles, request)
    limits.check_count(f"{table.name}, encoded,", width_of(columns), limits.COLUMNS, "columns")
    if not request.hint.preprocesses:
        for remark in ColumnEncoder(columns, cells).remarks(table.name):
            request.note(remark)
    # A training set is sampled in the same units as the run's own inputs.
    standardizer = (
        like["standardizer"] if like else ColumnEncoder(columns, fitted_on).standardizer()
    )
    if train:
        fitted_on.rows.path.unlink()
    if inputs.as_they_are:
        details["as_they_are"] = _store_unencoded(table, inputs, cells, request)
    if like:
        details["spreads"] = like.get("spreads")
    elif frame_hint(request):
        spreads = spreads_of(columns, cells, standardizer)
        still = table.named(request.options.category_columns, "--category-columns")
        if inputs.as_they_are:
            pairs = zip(shown, spreads, strict=True)
            spreads = [None if at in still else spread for at, spread in pairs]
        details["spreads"] = [spread and asdict(spread) for spread in spreads]
    request.manifest.count = len(cells.rows)
    unread = {*range(len(table.columns))} - {*shown, *roles.truth, roles.id}
    if unread and request.copy and table.has_header and request.source.is_file() and not like:
        (request.folder / WHOLE).mkdir()  # a later version of the model may read them
        kept = shutil.copyfile(request.source, request.folder / WHOLE / request.source.name)
        details["whole_table"] = kept.name, kept.stat().st_size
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


def _encoding(
    table: Table, inputs: TableInputs, cells: Cells, fitted_on: Cells, request: Request
) -> list[Column]:
    """Fit the encoding. For cells that the model gets as they are, it only measures and fills."""
    options, hint, scheme = request.options, frame_hint(request), None
    if inputs.as_they_are:
        columns = lay_out(cells, cells.names, "ordinal", keep_order=True)
    elif inputs.links:
        columns = linked_columns(table, inputs.links, fitted_on)
    else:
        spare = inputs.last_may_be_truth
        columns, scheme = fit_encoding(table, fitted_on, request, last_may_be_truth=spare)
    if request.hint.table and request.hint.table.embedded:
        columns = codes_first(table, columns, request)
    if hint and (options.missing, options.scale) == ("mean", "none"):
        columns = keeping_blanks(columns, hint.features_of(width_of(columns)))
    if not (inputs.as_they_are or request.hint.preprocesses):
        describe_encoding(columns, scheme, request)
    return with_statistics(columns, fitted_on, options)


def _store_unencoded(
    table: Table, inputs: TableInputs, cells: Cells, request: Request
) -> dict[str, Any]:
    features = {table.columns[link.column]: link.feature for link in inputs.links}
    request.note(f"The model gets these columns as they are: {listing(features, 40)}.")
    if unknown := pandas_dtypes.unknown_categories(cells, features):
        request.warn(f"The model was not fitted on the category {listing(unknown)}.")
    if is_typed(request.source):
        typed = typed_columns.write_typed_columns(request.source, inputs.shown, request.folder)
        return {"typed": typed}
    asked, readings = table.named(request.options.category_columns, "--category-columns"), []
    for link, levels, values in zip(inputs.links, cells.levels, cells.whole_columns(), strict=True):
        if levels is None:
            reading = pandas_dtypes.number_parser(values, table.sample.columns[link.column])
        else:
            reading = pandas_dtypes.text_parser(link.feature, cast(TableHint, request.hint.table))
        readings.append(asdict(replace(reading, is_category=link.column in asked)))
    return {"written": readings}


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
    if not path.is_dir():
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


def _unencoded_kinds(table: Table, inputs: TableInputs, request: Request) -> dict[int, bool]:
    if is_typed(request.source):
        quantities = typed_columns.numeric_columns(request.source)
        return {at: quantities[at] for at in inputs.shown}
    links = inputs.links
    return {x.column: pandas_dtypes.is_read_as_numbers(table, x.column, x.feature) for x in links}


def _kinds(
    table: Table, inputs: TableInputs, request: Request, given: list[Column], train: Table | None
) -> dict[int, bool]:
    """Return the columns to encode, and whether each holds numbers."""
    shown = inputs.shown
    if given:
        encoded = {column.name: column.categories is None for column in given}
        return {at: encoded[table.columns[at]] for at in shown if table.columns[at] in encoded}
    asked, kinds = table.named(request.options.category_columns, "--category-columns"), {}
    if request.hint.table and request.hint.table.embedded:
        asked = []  # numbers are the codes themselves
    asked += [link.column for link in inputs.links if link.level is not None]
    for at in shown:
        if train:
            numeric = is_numeric(train, column_positions(train, [table.columns[at]])[0])
        else:
            numeric = is_numeric(table, at)
        if request.hint.preprocesses and not numeric:
            continue  # the user's code gets the text as it is
        if at not in asked and not numeric:
            check_categories(table, at)
        kinds[at] = numeric and at not in asked
    return kinds or {shown[0]: False}


def _scan_and_store(
    table: Table,
    inputs: TableInputs,
    kinds: dict[int, bool],
    collector: IdAndLabelCollector,
    request: Request,
) -> Cells:
    with write_pack(request.folder / ROWS) as pack:

        def keep(chunk: Chunk) -> None:
            collector.add(chunk)
            pack.add_texts(json.dumps([row[at] for at in inputs.shown]) for row in chunk.rows)
            request.report("Reading the rows", *table.progress(chunk))

        path, lossy = request.folder / CELLS, inputs.as_they_are
        typed = lossy and is_typed(request.source)
        columns, numeric = list(kinds), list(kinds.values())
        return scan_cells(table, columns, numeric, path, keep, lossy=lossy, typed=typed)


def _scan_training(
    train: Table, table: Table, kinds: dict[int, bool], inputs: TableInputs, request: Request
) -> Cells:
    names = [table.columns[at] for at in kinds]
    cells = scan_cells(
        train,
        column_positions(train, names),
        list(kinds.values()),
        request.folder / "training-cells.bin",
        lambda chunk: request.report("Reading the training rows", *train.progress(chunk)),
        lossy=inputs.as_they_are,
    )
    return Cells(names, cells.levels, cells.rows)
