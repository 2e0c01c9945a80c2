"""Read a table about the inputs: flatten it, list the readings, and go on only if they agree."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np

from certpri_core.annotations.reader.classes import rivals_of, spell_out_flags
from certpri_core.annotations.reader.flattening import open_table
from certpri_core.annotations.reader.headings import declares, is_prediction
from certpri_core.annotations.reader.key_finder import KeyFinder, own_ids
from certpri_core.annotations.reader.keys import Inputs, Key
from certpri_core.annotations.reader.readings import (
    Candidates,
    Question,
    Reading,
    Roles,
    UnclearTable,
    as_flag,
    columns_named,
    find_column,
    setting_for,
)
from certpri_core.annotations.reader.tool_exports import Export
from certpri_core.errors import DamagedFile, InputError, warning
from certpri_core.io import limits
from certpri_core.io.tables.columns import Column, ColumnTable, spaced_rows
from certpri_core.options.column_settings import KEY_ROLES, NONE, ROLES, roles_of
from certpri_core.options.data_options import DataOptions
from certpri_core.utils.phrases import counted, listing, quoted

T = TypeVar("T")
SHOWN_ROWS = 4
_MOST_READINGS = 6
_CELL_CHARACTERS = 80


class Purpose(ABC, Generic[T]):
    """What a table is read for. `T` is what its rows say, apart from which inputs they are for."""

    roles: tuple[str, ...]  # besides those of the key
    may_repeat = True  # whether an input may have several rows
    from_start = False  # whether rows without ids may stand for only the first inputs
    by_position = True  # whether a file needs no ids where the inputs have an order of their own
    needs_order = True  # whether it does need them for files, whose order nobody knows
    most_columns = limits.COLUMNS  # besides the key
    export: Export
    classes: list[str] | None = None  # their names, where an input has exactly one

    def open(self, path: Path) -> ColumnTable | None:
        """Return the columns of a kind of file that only this purpose has, such as an array."""
        return None

    def is_value(self, cell: str) -> bool:
        """Whether a cell is surely no heading."""
        return False

    def flags(self, table: ColumnTable) -> Roles:
        """Return the roles that settings other than `columns` give."""
        return {}

    @abstractmethod
    def readings(self, table: ColumnTable, free: list[Column], given: Roles) -> Candidates[Roles]:
        """List the roles that the `free` columns could have, beside those that were `given`."""

    @abstractmethod
    def values(self, table: ColumnTable, roles: Roles) -> T:
        """Read the rows in this way, or raise an InputError that strikes the reading out."""

    @abstractmethod
    def differing(self, first: T, second: T) -> np.ndarray:
        """Return which rows two readings disagree on."""

    @abstractmethod
    def spell(self, values: T, row: int) -> str: ...

    def filled(self, values: T) -> np.ndarray | None:
        """Return which rows say anything, and so must find their input. None means all."""
        return None


@dataclass(frozen=True)
class Result(Generic[T]):
    table: ColumnTable
    roles: Roles
    values: T
    indices: np.ndarray  # each row's input, or −1 where the file is for a larger set
    reading: Reading
    notes: list[str]


def read_table(
    path: Path, inputs: Inputs | None, options: DataOptions, purpose: Purpose[T], setting: str = ""
) -> Result[T]:
    """Return the one result that a table can have, or raise `UnclearTable`.

    `setting` is the one that named the file, such as "truth". The command's main table has none.
    """
    notes: list[str] = []
    written = roles_of(options.columns, setting, path.name)
    if unknown := [
        r for r in written if r not in (*KEY_ROLES, *purpose.roles) and written[r] != NONE
    ]:
        known = ", ".join((*KEY_ROLES, *purpose.roles))
        raise InputError(
            f"No column of {path.name} can be the {unknown[0]}. Its roles are {known}."
        )

    def is_data(cell: str) -> bool:
        return purpose.is_value(cell) or bool(inputs and inputs.ids.match([cell]) != [None])

    named = {name for names in written.values() for name in names.split("|")}
    table = purpose.open(path) or open_table(
        path,
        options,
        purpose.export,
        notes.append,
        is_data=is_data,
        named=named,
        most_columns=purpose.most_columns,
    )
    notes += spell_out_flags(table, purpose.classes)
    reader = _Reader(table, inputs, purpose, f"{path.name}:" if setting else "")
    try:
        given = columns_named(table, written)
        flags = purpose.flags(table) | (
            {} if given.keys() & KEY_ROLES else _id_flag(table, options)
        )
        taken = {column for columns in given.values() for column in columns}
        return reader.read({r: c for r, c in flags.items() if not taken & set(c)} | given, notes)
    except (UnclearTable, DamagedFile):
        raise
    except InputError as error:
        raise UnclearTable(str(error), [reader.shown(*reader.attempt)]) from None


def _id_flag(table: ColumnTable, options: DataOptions) -> Roles:
    """`id_column` is for the data, and serves a table about it that has the same column."""
    column = find_column(table, options.id_column or "") if table.has_header else None
    return {} if column is None else {"id": (column,)}


class _Reader(Generic[T]):
    def __init__(
        self, table: ColumnTable, inputs: Inputs | None, purpose: Purpose[T], prefix: str
    ) -> None:
        self._table, self._inputs, self._purpose, self._prefix = table, inputs, purpose, prefix
        self.attempt: tuple[Key | None, Roles, T | None] = None, {}, None

    def read(self, given: Roles, notes: list[str]) -> Result[T]:
        table, purpose = self._table, self._purpose
        finder = self._key_finder(given)
        keys = finder.candidates() if finder else own_ids(table, given)
        self.attempt = next(iter(keys.standing), None), given, None
        taken = {column for own in given.values() for column in own} | (
            finder.used if finder else set()
        )
        choices: list[tuple[Key, Roles, T]] = []
        doubts = [keys.doubt]
        for key in _distinct(keys.standing, self._same_key):
            alike = (other for other in keys.standing if self._same_key(key, other))
            used = taken | {c for other in alike for own in other.roles.values() for c in own}
            try:
                found = purpose.readings(table, [c for c in table.columns if c not in used], given)
                choices += [(key, *each) for each in self._surviving(found.standing)]
                doubts.append(found.doubt)
            except InputError:
                if key is keys.standing[-1] and not (choices or keys.doubt):
                    raise
        if finder and choices and not keys.doubt and len({key for key, _, _ in choices}) == 1:
            self.attempt = key, _, values = choices[0]
            if doubt := finder.unmatched(key, purpose.filled(values)):
                doubts.insert(0, doubt)
                choices = [(k, *each[1:]) for k in finder.from_one(key.columns) for each in choices]
        if any(doubts) or len(choices) != 1:
            raise self._question(choices, list(dict.fromkeys(filter(None, doubts))))
        self.attempt = key, roles, result = choices[0]
        notes += self._check(key) + self._passed_over(key.roles | roles, given, taken)
        reading = self.shown(key, roles, result)
        notes.insert(0, _account(reading, key, is_checked=self._inputs is not None))
        return Result(table, key.roles | roles, result, key.indices, reading, notes)

    def _key_finder(self, given: Roles) -> KeyFinder | None:
        purpose, table = self._purpose, self._table
        if self._inputs is None:
            return None
        foreign = next((c for c in table.columns if c.name == "id" and c.is_whole), None)
        foreign = foreign if purpose.export.numbers_rows else None
        in_order = purpose.by_position and (self._inputs.is_ordered or not purpose.needs_order)
        rules = purpose.may_repeat, purpose.from_start, in_order, purpose.export.is_from_r
        return KeyFinder(table, self._inputs, given, foreign, *rules)

    def _same_key(self, first: Key, second: Key) -> bool:
        has_inputs = self._inputs is not None
        return first is second or (has_inputs and np.array_equal(first.indices, second.indices))

    def _surviving(self, readings: list[Roles]) -> list[tuple[Roles, T]]:
        """Return the readings that the values allow, and of those that agree only the first."""
        results, errors = [], []
        for roles in readings[: 4 * _MOST_READINGS]:
            try:
                results.append((roles, self._purpose.values(self._table, roles)))
            except InputError as error:
                errors.append((roles, error))
        if errors and not results:
            self.attempt = self.attempt[0], errors[0][0], None
            raise errors[0][1]
        return _distinct(results, lambda a, b: not self._purpose.differing(a[1], b[1]).any())

    def _check(self, key: Key) -> list[str]:
        """Raise if the chosen key cannot serve, and return any warnings about it."""
        table, inputs, notes = self._table, self._inputs, []
        if inputs is None:
            return []
        count, rows = inputs.ids.count, len(table)
        if not key.columns and not (rows == count or (rows < count and self._purpose.from_start)):
            raise InputError(
                f"{table.name} has {counted(rows, 'row')} for {counted(count, 'input')}, so they "
                "cannot be taken in the data's order. Name the column of ids."
            )
        if key.repeats and not self._purpose.may_repeat:
            twice = int(np.bincount(key.indices[key.indices >= 0]).argmax())
            raise InputError(
                f"{table.name} has two rows for {quoted(inputs.ids.text(twice))}. Keep one."
            )
        if not (key.columns or key.checked_by or inputs.is_ordered):
            first = listing(map(inputs.ids.text, range(min(3, count))))
            notes.append(
                f"{table.name} has no ids, so its rows are taken to follow the files in the order "
                f"{first}, … Add a column 'id' to be sure."
            )
        if key.contradicted:
            notes.append(
                f"In {counted(key.contradicted, 'row')} of {table.name}, another column holds a "
                "copy of another input than the one that the row is matched to. Check the roles."
            )
        if key.differing:
            copy = listing(column.name for column in key.checked_by)
            notes.append(
                f"In {counted(key.differing, 'row')} of {table.name}, {copy} is not the input's. "
                "They were matched like the other rows."
            )
        index = next((c.numbers for c in key.columns if c.nameless and not key.checked_by), None)
        if (
            index is not None
            and not inputs.ids.numbered
            and 0 <= index.min() <= index.max() < count
        ):
            notes.append(
                f"The numbers without a heading in {table.name} are taken as the inputs' ids, and "
                "not as their places in the data."
            )
        if key.role == "id" and key.columns and inputs.ids.assumed_splits:
            place = f"{table.name} names files in {listing(sorted(inputs.ids.assumed_splits))}"
            notes.append(f"{place}. They are taken to be the inputs of the same names.")
        return list(map(warning, notes))

    def _passed_over(self, roles: Roles, given: Roles, taken: set[Column]) -> list[str]:
        """Warn where only a documented heading chose between two columns of classes."""
        role = "answer" if "answer" in self._purpose.roles else "label"
        if len(roles.get(role, ())) != 1 or role in given or roles.get("scores"):
            return []
        [chosen], used = roles[role], taken.union(*roles.values())
        others = [column for column in self._table.columns if column not in used]
        if role == "label":
            others = [c for c in others if not (is_prediction(c.name) or self._purpose.export.tool)]
        else:
            others = [column for column in others if not declares(column.name, "label")]
        columns = [column.name for column in self._table.columns]
        return [
            warning(
                f"The {role} is read from {quoted(chosen.name)}. {quoted(other.name)} also holds "
                f"classes, and differs in {counted(count, 'row')}. To take it instead, set "
                f"{as_flag(self._prefix + setting_for({role: [other.name]}, columns))}"
            )
            for other, count in rivals_of(chosen, others, role)[:2]
        ]

    def _question(self, choices: list[tuple[Key, Roles, T]], lines: list[str]) -> UnclearTable:
        """Show each reading on a few rows where they differ, with the setting that chooses it."""
        table, differs = self._table, np.zeros(len(self._table), bool)
        for key, _, values in choices[1:]:
            differs |= key.indices != choices[0][0].indices
            differs |= self._purpose.differing(choices[0][2], values)
        rows = (np.flatnonzero(differs) if differs.any() else np.arange(len(table)))[:SHOWN_ROWS]
        unset: Roles = {role: () for _, roles, _ in choices for role in roles}
        readings = [self.shown(k, unset | r, v, rows) for k, r, v in choices[:_MOST_READINGS]]
        if len(readings) > 1:
            lines.append(
                f"{table.name} can be read in {len(choices)} ways that differ. Choose one:"
            )
        elif readings:
            lines.append("If this reading is right, choose it:")
        flags = []
        for reading in readings:
            flags.append(f"  {as_flag(reading.setting)}")
            for row, meaning in list(zip(rows.tolist(), reading.meanings, strict=True))[:3]:
                flags.append(f"      line {table.line_of(row):,}: {meaning}")
        shown = readings or [self.shown(*self.attempt)]
        return UnclearTable.asking(Question("\n".join(lines), shown, bool(readings)), flags)

    def shown(
        self, key: Key | None, roles: Roles, values: T | None, rows: np.ndarray | None = None
    ) -> Reading:
        table, inputs = self._table, self._inputs
        if rows is None:
            matched = np.arange(0) if key is None else np.flatnonzero(key.indices >= 0)
            rows = matched if len(matched) else np.arange(len(table))
            rows = rows[spaced_rows(len(rows), SHOWN_ROWS)]
        indices = [
            None if key is None or key.indices[at] < 0 else int(key.indices[at]) for at in rows
        ]
        if inputs is None:
            ids: list[Any] = key.columns[0].cells(rows) if key and key.columns else rows.tolist()
        else:
            ids = [None if at is None else inputs.ids.text(at) for at in indices]
        meanings = [
            ("no input" if name is None else f"input {quoted(name)}")
            + ("" if values is None else f" → {self._purpose.spell(values, row)}")
            for name, row in zip(ids, rows.tolist(), strict=True)
        ]
        columns = [column.name for column in table.columns]
        names = {
            r: [c.name for c in own] for r, own in ((key.roles if key else {}) | roles).items()
        }
        # A copy that only bears out the rows' order is no key of its own.
        chosen = {
            r: own for r, own in names.items() if r != "input" or not (key and key.checked_by)
        }
        cells = ([cell[:_CELL_CHARACTERS] for cell in c.cells(rows)] for c in table.columns)
        shown = list(map(list, zip(*cells, strict=True)))
        setting = self._prefix + setting_for(chosen, columns)
        choices = [*(KEY_ROLES if inputs else ["id"]), *self._purpose.roles]
        return Reading(
            table.name, columns, names, setting, shown, indices, meanings, choices, self._prefix
        )


def _distinct(items: Iterable[Any], same: Any) -> list[Any]:
    kept: list[Any] = []
    for item in items:
        if not any(same(earlier, item) for earlier in kept):
            kept.append(item)
    return kept


def _account(reading: Reading, key: Key, *, is_checked: bool) -> str:
    """Say how a table was read."""
    own = listing(column.name for column in key.columns)
    how = {
        "id": f"matched by the ids in {own}" if is_checked else f"named by {own}",
        "row": f"matched by the row numbers in {own}, counted from 1",
        "input": f"matched by the copy of each input in {own}",
    }[key.role]
    if not key.columns:
        how = "taken in the data's order" if is_checked else "numbered from 0"
    if key.checked_by:
        how += f", as {listing((column.name for column in key.checked_by), 3)} confirms"
    values = {role: names for role, names in reading.roles.items() if role not in KEY_ROLES}
    parts = [f"{role}: {listing(values[role], 4)}" for role in ROLES if values.get(role)]
    used = {name for names in reading.roles.values() for name in names}
    if parts and (unused := [name for name in reading.columns if name not in used]):
        parts.append(f"not used: {listing(unused, 6)}")
    roles = f" Its columns are read as {'; '.join(parts)}." if parts else ""
    return f"The rows of {reading.file} are {how}.{roles}"
