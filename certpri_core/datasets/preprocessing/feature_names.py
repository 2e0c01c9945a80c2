"""Match a model's features to a table's columns, by the names that it was fitted with."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

from certpri_core.datasets.prepared.table_cells import Cells
from certpri_core.datasets.preprocessing.column_encoder import Column, lay_out, merge_spellings
from certpri_core.datasets.table_hints import Feature
from certpri_core.errors import InputError
from certpri_core.io.tables.number_formats import is_missing, parse_number
from certpri_core.io.tables.table_file import Table
from certpri_core.utils.phrases import listing

_SEPARATORS = "_=:-."  # between a column and its category, as get_dummies and the like write it
_MOST_DUMMY_NUMBERS = 100


@dataclass(frozen=True)
class FeatureLink:
    feature: Feature
    column: int
    level: str | None = None  # the feature is 1 where the column holds this category


def links_by_name(table: Table, features: Sequence[Feature]) -> list[FeatureLink]:
    """Return a link for each feature, or none at all if the table has none of their names."""
    spelled = {_key(name): at for at, name in reversed(list(enumerate(table.columns)))}
    spelled |= {name: at for at, name in enumerate(table.columns)}
    names = [feature.name or "" for feature in features]
    exact = [spelled.get(name, spelled.get(_key(name))) for name in names]
    free = {at: name for at, name in enumerate(table.columns) if at not in set(exact)}
    links = [
        _dummy(feature, free) if at is None else FeatureLink(feature, at)
        for feature, at in zip(features, exact, strict=True)
    ]
    occurring = {link.column for link in links if link and _occurs(table, link)}
    links = [link if link and link.column in occurring else None for link in links]
    for position, name in enumerate(names):
        at = None if links[position] else table.find(name)  # in another case or spacing
        if at is not None and at not in occurring:
            links[position] = FeatureLink(features[position], at)
            occurring.add(at)
    absent = [name for name, link in zip(names, links, strict=True) if link is None]
    if absent and any(links):
        raise InputError(
            f"{table.name} lacks the column {listing(absent)}, which the model was fitted with; it "
            f"has {listing(table.columns, 20)}. Add it, or if it has another name there, list the "
            "model's columns in the model's order with --feature-columns."
        )
    return [link for link in links if link]


def _key(text: str) -> str:
    """LightGBM writes a space as an underscore, and a file's cells come trimmed."""
    return re.sub(r"\s", "_", text).strip("_")


def _level_key(text: str) -> str | float:
    value = parse_number(text.strip("_ "), "point")
    return "" if text in ("", "nan") else _key(text) if value is None else value


def _dummy(feature: Feature, free: dict[int, str]) -> FeatureLink | None:
    name = re.sub(r"\s", "_", feature.name or "")
    prefixes = [
        (len(column), at)
        for at, column in free.items()
        if name.lower().startswith(tuple(_key(column).lower() + mark for mark in _SEPARATORS))
    ]
    if not prefixes:
        return None
    at = max(prefixes)[1]
    return FeatureLink(feature, at, (feature.name or "")[len(_key(free[at])) + 1 :])


def _occurs(table: Table, link: FeatureLink) -> bool:
    """Return whether the column holds the link's category: 'age_squared' is none of 'age'."""
    if link.level is None:
        return True
    cells = set(table.sample.columns[link.column])
    if table.numeric[link.column] and len(cells) > _MOST_DUMMY_NUMBERS:
        return False
    return _level_key(link.level) in {_level_key(cell) for cell in cells if cell}


def linked_columns(table: Table, links: Sequence[FeatureLink], cells: Cells) -> list[Column]:
    """Return the encoding that the names spell out. Text that is taken as a number is ordinal."""
    ordinal = lay_out(merge_spellings(cells), cells.names, "ordinal", keep_order=True)
    plain = {column.name: column for column in ordinal}
    levels, columns = dict(zip(cells.names, cells.levels, strict=True)), []
    for (at, is_plain), group in groupby(links, lambda link: (link.column, link.level is None)):
        name = table.columns[at]
        if is_plain:
            columns += [plain[name] for _ in group]
            continue
        written = {_level_key(each): each for each in levels[name] or () if not is_missing(each)}
        dummies = [link.level or "" for link in group]
        categories = tuple(written.get(_level_key(level), level.strip("_ ")) for level in dummies)
        columns.append(Column(name, categories))
    return columns


def keeping_blanks(columns: Sequence[Column], features: Sequence[Feature]) -> list[Column]:
    """Mark the numeric columns whose blanks the model takes. `features` has one for each output."""
    kept, start = [], 0
    for column in columns:
        keeps = column.categories is None and features[start].takes_blanks
        kept.append(replace(column, keeps_blanks=keeps))
        start += len(column.outputs)
    return kept
