"""Decide which columns of a table a model reads, in which order, and whether they are encoded."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import cast

from certpri_core.datasets.prepared.dataset import Request
from certpri_core.datasets.prepared.object_origin import origin_of
from certpri_core.datasets.prepared.table_cells import is_numeric
from certpri_core.datasets.preprocessing import target_column
from certpri_core.datasets.preprocessing.column_encoder import Column
from certpri_core.datasets.preprocessing.encoding_search import wanted_width
from certpri_core.datasets.preprocessing.feature_names import FeatureLink, links_by_name
from certpri_core.datasets.sources.column_roles import (
    Roles,
    assign_roles,
    has_doubtful_name,
    is_sure_truth,
)
from certpri_core.datasets.table_hints import TableHint
from certpri_core.errors import InputError
from certpri_core.io.tables.headers import TRUTH_NAMES
from certpri_core.io.tables.row_readers import is_typed
from certpri_core.io.tables.row_source import INDEX
from certpri_core.io.tables.table_file import Table
from certpri_core.options.data_options import DataOptions
from certpri_core.utils.phrases import counted, listing


@dataclass
class TableInputs:
    roles: Roles
    shown: list[int]  # the input columns, in the model's order
    links: list[FeatureLink] = field(default_factory=list)  # where the model's features are known
    as_they_are: bool = False  # the model gets the cells themselves, with no encoding
    last_may_be_truth: bool = False


def column_positions(table: Table, names: Sequence[str]) -> list[int]:
    found = [table.find(name) for name in names]
    if absent := [name for name, at in zip(names, found, strict=True) if at is None]:
        raise InputError(
            f"{table.name} lacks the column {listing(absent)}; it has {listing(table.columns, 20)}."
            " Add it, or if the model does not read it, leave it out (--ignore-columns)."
        )
    return [at for at in found if at is not None]


def frame_hint(request: Request) -> TableHint | None:
    """Return what the model knows of its columns, if it takes a DataFrame."""
    hint = request.hint.table
    return None if request.hint.preprocesses or not hint or hint.embedded else hint


def choose_inputs(
    table: Table, request: Request, given: list[Column], train: Table | None, like: dict | None
) -> TableInputs:
    options, hint = request.options, frame_hint(request)
    names = like["shown"] if like else list(dict.fromkeys(column.name for column in given))
    known = column_positions(table, names)
    known = known or table.named(options.feature_columns, "--feature-columns")
    if names:
        spelled = dict(zip(known, names, strict=True))
        table.rename([spelled.get(at, name) for at, name in enumerate(table.columns)])
    links = _named_links(table, hint, known) if hint and hint.named and not given else []
    known = [link.column for link in links] or known or _whole_frame(table, request, like)
    in_train = train is not None and train.find(options.truth_column or "") is not None
    roles = assign_roles(table, request, known, truth_elsewhere=in_train)
    shown = list(dict.fromkeys(known or _in_training_order(table, roles.inputs, train)))
    if not shown:
        raise InputError(
            f"{table.name} has no columns besides ids and labels: {listing(table.columns)}. Give "
            "the table of inputs, or list them with --feature-columns."
        )
    inputs = TableInputs(roles, shown, links)
    if like:
        _truth_as_in_run(table, roles, like, options)
        inputs.as_they_are = "as_they_are" in like
    elif options.truth_column is None:
        _presume_truth(table, inputs, request, is_known=bool(known))
    if hint and (inputs.as_they_are or not (given or links)):
        _link_by_position(table, inputs, hint, request)
    if hint and inputs.links and not given:
        inputs.as_they_are = _can_skip_encoding(table, inputs.links, request)
    return inputs


def _whole_frame(table: Table, request: Request, like: dict | None) -> list[int]:
    """Return every column of a script's frame of numbers, if the model takes that many."""
    options, hint = request.options, request.hint
    columns = [at for at, name in enumerate(table.columns) if name != INDEX]
    doubtful = [name for name in table.columns if name != INDEX and has_doubtful_name(name)]
    is_set = options.truth_column or options.id_column or options.ignore_columns
    if like or is_set or not doubtful or not origin_of(request.source) or hint.preprocesses:
        return []
    if not all(table.numeric[at] for at in columns) or table.find(*TRUTH_NAMES) is not None:
        return []
    if wanted_width(request, [len(columns)]) not in (None, len(columns)):
        return []
    request.warn(
        f"The model gets every column, also {listing(doubtful)}. If that is the target or "
        "an id, set truth_column or id_column."
    )
    return columns


def _named_links(table: Table, hint: TableHint, listed: list[int]) -> list[FeatureLink]:
    """Match columns to features by name, unless the user listed them under other names."""
    try:
        links = links_by_name(table, hint.used)
    except InputError:
        if not listed:
            raise
        return []
    return links if not listed or {link.column for link in links} <= set(listed) else []


def _in_training_order(table: Table, inputs: list[int], train: Table | None) -> list[int]:
    if train is None:
        return inputs
    order = column_positions(train, [table.columns[at] for at in inputs])
    return [at for _, at in sorted(zip(order, inputs, strict=True))]


def _truth_as_in_run(table: Table, roles: Roles, like: dict, options: DataOptions) -> None:
    if not roles.truth and options.truth_column != "none":
        same = [at for name in like["truth"] if (at := table.find(name)) is not None]
        extra = [at for at in roles.inputs if table.columns[at] not in like["columns"]]
        roles.truth = same or (extra if len(extra) == 1 else [])


def _presume_truth(table: Table, inputs: TableInputs, request: Request, *, is_known: bool) -> None:
    roles, hint = inputs.roles, frame_hint(request)
    if inputs.links and hint and not roles.truth:
        fitted_with = {table.find(feature.name or "") for feature in hint.features}
        spare = [at for at in roles.inputs if at not in fitted_with]
        if not request.options.truth:
            roles.truth = target_column.spare_truth(table, spare, request)
        if unread := [table.columns[at] for at in roles.inputs if at not in roles.truth]:
            advice = "" if roles.truth else " If one is the target, set --truth-column."
            request.note(f"Left out {listing(unread)}, which the model does not read.{advice}")
    elif is_known or request.hint.preprocesses:
        return
    elif len(roles.truth) == 1 and not is_sure_truth(table.columns[roles.truth[0]]):
        target_column.presume_named(table, roles.truth[0], inputs.shown, request)
    else:
        inputs.last_may_be_truth = not roles.truth and len(inputs.shown) > 1


def _link_by_position(table: Table, inputs: TableInputs, hint: TableHint, request: Request) -> None:
    """Match columns to features by position, unless they would have to be encoded to fit."""
    shown = inputs.shown
    has_spare = inputs.last_may_be_truth and len(shown) == len(hint.features) + 1
    shown = shown[:-1] if has_spare else shown
    if hint.features and len(shown) not in (len(hint.features), len(hint.used)):
        return
    links = list(map(FeatureLink, hint.features_of(len(shown)), shown))
    if inputs.as_they_are:  # the training set follows the run
        inputs.links = links
        return
    if hint.named and not (table.has_header or request.options.train):
        names = {link.column: link.feature.name for link in links}
        table.rename([names.get(at) or name for at, name in enumerate(table.columns)])
    elif hint.named and table.has_header and not request.options.feature_columns:
        request.warn(
            f"{table.name} has none of the model's column names, so its columns go by "
            f"position, as {listing(feature.name for feature in hint.features)}."
        )
    if not _can_skip_encoding(table, links, request):
        return
    if has_spare:
        target_column.presume_last(table, inputs.shown, request, lambda at: True)
        inputs.roles.truth = [inputs.shown.pop()]
    inputs.links, inputs.last_may_be_truth = links, False


def _can_skip_encoding(table: Table, links: Sequence[FeatureLink], request: Request) -> bool:
    """Whether to skip the encoding. A text file's plain numbers lose nothing by it, so keep it."""
    options = request.options
    numbers = [link.column for link in links if link.feature.kind == "number"]
    coded = set(table.named(options.category_columns, "--category-columns"))
    is_encoded = options.categories != "auto" or options.scale != "none"
    if is_encoded or any(link.level is not None for link in links):
        return False
    if any(at in coded or not is_numeric(table, at) for at in numbers):
        return False
    return len(numbers) < len(links) or is_typed(request.source)


def codes_first(table: Table, columns: list[Column], request: Request) -> list[Column]:
    """Put the categories first, for a module that takes codes and numbers as two arguments."""
    count, options = cast(TableHint, request.hint.table).embedded, request.options
    asked = table.named(options.category_columns, "--category-columns")
    listed = {table.columns[at] for at in asked}
    samples = dict(zip(table.columns, table.sample.columns, strict=True))
    whole = {column.name for column in columns if all(map(str.isdecimal, samples[column.name]))}
    codes = listed | {column.name for column in columns if column.ordinal}
    if not listed and len(codes) < count:
        codes |= whole
    if len(codes) != count:
        raise InputError(
            f"The model embeds {counted(count, 'column')}, but {len(codes)} of {table.name} could "
            f"be categories: {listing(sorted(codes))}. List them with --category-columns."
        )
    return sorted(columns, key=lambda column: column.name not in codes)
