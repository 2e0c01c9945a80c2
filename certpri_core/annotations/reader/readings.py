"""A reading gives a table's columns their roles. Here it is named, shown and asked about."""

import json
import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Generic, TypeVar

from certpri_core.annotations.reader.headings import own_key
from certpri_core.errors import InputError
from certpri_core.io.tables.columns import Column, ColumnTable
from certpri_core.io.tables.headers import column_key
from certpri_core.options.column_settings import NONE, ROLES
from certpri_core.utils.phrases import listing, quoted

T = TypeVar("T")
Roles = dict[str, tuple[Column, ...]]
RANGE = ".."
_LONGEST_LIST = 8
_SINGLE_ROLES = ("id", "row", "labeler")
_UNSAFE = re.compile(rf"[|=\x00-\x1f\x7f-\x9f]|\.\.|^#|^{NONE}$|^\s|[\s,.]$")


@dataclass
class Candidates(Generic[T]):
    """What the values have left standing. With a `doubt`, even a single one must be confirmed."""

    standing: list[T]
    doubt: str | None = None


@dataclass(frozen=True)
class Reading:
    """One way to read a table, with what it makes of a few rows.

    Attributes:
        file: The table's name.
        columns: Its headings.
        roles: The headings that have each role.
        setting: The value for `columns` that chooses this reading.
        rows: The cells of a few rows.
        inputs: The index of each of those rows' inputs, or None if it finds none.
        meanings: What each of those rows says, such as "cat (93%)".
        choices: The roles that a column of this table may have.
        prefix: What a setting for this table starts with, where a command reads several.
    """

    file: str
    columns: list[str]
    roles: dict[str, list[str]]
    setting: str
    rows: list[list[str]]
    inputs: list[int | None]
    meanings: list[str]
    choices: list[str]
    prefix: str


@dataclass(frozen=True)
class Question:
    """An error about a table, in parts from which a page can make buttons.

    Attributes:
        text: The message, without its list of the settings to choose from.
        readings: The readings to choose from, or else the one that was tried.
        offers_readings: Whether each of the readings is an answer.
        answers: Any other answers in words, each with the settings that give it.
    """

    text: str
    readings: list[Reading] = field(default_factory=list)
    offers_readings: bool = False
    answers: dict[str, dict[str, str]] = field(default_factory=dict)

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "Question":
        saved = json.loads(text)
        return cls(**saved | {"readings": [Reading(**each) for each in saved["readings"]]})


class UnclearTable(InputError):
    """A table has several readings that differ, or none that fits."""

    def __init__(self, message: str, readings: Sequence[Reading] = ()) -> None:
        super().__init__(message)
        self.readings = list(readings)
        self.question = Question(message, self.readings)

    @classmethod
    def asking(cls, question: Question, choices: Sequence[str]) -> "UnclearTable":
        """Return an error whose message is the question, and then the lines of `choices`."""
        error = cls("\n".join([question.text, *choices]), question.readings)
        error.question = question
        return error


def question_in(error: BaseException) -> Question:
    """Return what an error, or one that caused it, asks. Any other error is only its text."""
    cause: BaseException | None = error
    while cause is not None and not isinstance(cause, UnclearTable):
        cause = cause.__cause__
    if cause is None:
        return Question(str(error))
    return replace(cause.question, text=str(error).replace(str(cause), cause.question.text))


def readings_in(error: BaseException | None) -> list[Reading]:
    """Return the readings that an error, or one that caused it, asks about."""
    return [] if error is None else question_in(error).readings


def setting_for(roles: Mapping[str, Sequence[str]], columns: Sequence[str]) -> str:
    """Write roles as `--columns` takes them. A heading that cannot be written gets its number."""
    places = {name: at for at, name in enumerate(columns)}

    def spelled(names: Sequence[str]) -> str:
        words = [f"#{places[name] + 1}" if _UNSAFE.search(name) else name for name in names]
        first = places[names[0]] if names else 0
        is_run = list(names) == list(columns[first : first + len(names)])
        if is_run and len(names) > _LONGEST_LIST:
            return f"{words[0]}{RANGE}{words[-1]}"
        return "|".join(words) or NONE

    return ",".join(f"{role}={spelled(roles[role])}" for role in ROLES if role in roles)


def as_flag(setting: str) -> str:
    return f"--columns {shlex.quote(setting)}"


def columns_named(table: ColumnTable, written: Mapping[str, str]) -> Roles:
    """Return the columns that a setting gives each role."""
    roles = {role: _listed(table, names) for role, names in written.items()}
    for role, columns in roles.items():
        if role in _SINGLE_ROLES and len(columns) > 1:
            raise InputError(f"One column of {table.name} can be the {role}, and not several.")
    given = [column for columns in roles.values() for column in columns]
    if twice := next((column for column in given if given.count(column) > 1), None):
        raise InputError(f"The column {quoted(twice.name)} of {table.name} can have one role only.")
    return roles


def find_column(table: ColumnTable, name: str) -> Column | None:
    """Return the column with this heading, in any letter case, or with this number from 1."""
    for spell in (str, column_key, own_key):
        wanted = name if spell is str else column_key(name)
        found = [column for column in table.columns if wanted and spell(column.name) == wanted]
        if len(found) == 1 and not re.fullmatch(r"#\d+", name):
            return found[0]
    number = int(name[1:]) if re.fullmatch(r"#\d{1,9}", name) else 0
    return table.columns[number - 1] if 0 < number <= len(table.columns) else None


def _listed(table: ColumnTable, names: str) -> tuple[Column, ...]:
    if names in (NONE, ""):
        return ()
    if "|" in names and (whole := [column for column in table.columns if column.name == names]):
        return (whole[0],)
    columns: list[Column] = []
    for name in map(str.strip, names.split("|")):
        first, is_range, last = name.partition(RANGE)
        ends = [find_column(table, end) for end in (first, last)] if is_range else [None]
        if None not in ends:
            start, stop = (table.columns.index(end) for end in ends if end is not None)
            columns += table.columns[start : stop + 1]
        elif (column := find_column(table, name)) is not None:
            columns.append(column)
        else:
            known = listing((column.name for column in table.columns), 20)
            raise InputError(f"{table.name} has no column {quoted(name)}. It has {known}.")
    return tuple(columns)
