"""A table file as named columns of trimmed text, without its title, total and empty rows."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import TypeVar

from certpri_core.errors import InputError
from certpri_core.io import limits
from certpri_core.io.tables import headers
from certpri_core.io.tables.headers import CODE_FENCE, column_key, holds_numbers, used_length
from certpri_core.io.tables.number_formats import Notation, detect_decimal_mark, is_number
from certpri_core.io.tables.row_readers import open_rows
from certpri_core.io.tables.row_source import Row
from certpri_core.io.text_files import SPACES, Note, no_note
from certpri_core.options.data_options import DataOptions
from certpri_core.utils.phrases import counted, listing, quoted

T = TypeVar("T")
CELL_GAP = "\x1f"  # between the cells of a label that has several columns
TOTALS = {"total", "total:", "totals", "grand total", "sum", "average", "mean"}
_SAMPLE_ROWS, _CHUNK_CHARACTERS = 2_000, 2_000_000


@dataclass(frozen=True)
class Chunk:
    lines: list[int]
    rows: list[list[str]]
    start: int = 0  # how many rows came before
    is_last: bool = False

    @cached_property
    def columns(self) -> list[tuple[str, ...]]:
        return list(zip(*self.rows, strict=True))


class Table:
    def __init__(
        self,
        path: Path,
        options: DataOptions,
        note: Note = no_note,
        *,
        is_data: headers.RowTest = lambda cells: False,
        ragged: bool = False,
        is_header: headers.HeaderTest = lambda first, body: None,
    ) -> None:
        """`is_data` may recognise a first row as data, not a header. `ragged` rows may end early.

        `is_header` is asked before the usual signs of a header, and returns None if it cannot tell.
        """
        self.name, self._decimal, self._note = path.name, options.decimal, note
        self.source = source = open_rows(path, options, note)
        self.embedded, self.class_names = source.embedded, source.class_names
        self.numbers_tasks, self._path = source.numbers_tasks, path
        self._verbatim: int | None = None
        self._notations: dict[int, Notation] = {}
        self._ragged = ragged or source.delimiter is None
        with closing(source.rows()) as rows:
            most_rows = 1 if source.named else _SAMPLE_ROWS
            start = next(_chunked(_nonblank_rows(rows, 0), most_rows), None)
        if start is None:
            raise self._empty()
        self._margin = 0 if source.named else _left_margin(start.rows)
        head = [row[self._margin :] for row in start.rows if any(row[self._margin :])]
        limits.check_count(self.name, max(map(len, head)), limits.COLUMNS, "columns", "Use .npy.")
        titles = 0 if source.named else headers.count_title_rows(head, is_data)
        if titles:
            passed = counted(titles, "title row")
            note(f"Passed over {passed} in {self.name}: {quoted(head[0][0])}.")
        first, body = head[titles], head[titles + 1 :]
        has_header = source.named or is_header(first, body)
        if has_header is None:
            has_header = headers.starts_with_header(first, body, options, is_data)
        if has_header is None:
            raise InputError(
                f"The first row of {self.name} has both numbers and words above columns of "
                f"numbers: {listing(first)}. Say whether it is a header (--header yes or no)."
            )
        self.has_header = has_header
        if not self.has_header:
            note(f"{self.name} has no header row, so its columns are numbered from 1.")
        self._skip, self._header = titles + self.has_header, first if self.has_header else None
        limits.check_count(self.name, source.least_rows - self._skip, limits.INPUTS, "rows or more")
        width = headers.table_width(first, body, has_header)
        if source.named:
            width = len(first)
        elif source.delimiter is None:
            width = max(map(used_length, [first, *body]))
        elif self.has_header and body and all(used_length(row) == len(first) + 1 for row in body):
            first, width = ["", *first], len(first) + 1  # R leaves its row names unnamed
        self.rename(headers.column_names(first if self.has_header else [], width))
        self.unnamed = [self.has_header and not "".join(first[at : at + 1]) for at in range(width)]
        self.sample = next(self.chunks(_SAMPLE_ROWS))

    @cached_property
    def numeric(self) -> list[bool]:
        """Whether each column holds mostly numbers."""
        return [holds_numbers(cells) for cells in self.sample.columns]

    def rename(self, names: Sequence[str]) -> None:
        self.columns = list(names)
        self._keys = {column_key(name): at for at, name in reversed(list(enumerate(names)))}

    def chunks(self, most_rows: int = 20_000) -> Iterator[Chunk]:
        count = 0
        with closing(self.source.rows()) as rows:
            for chunk in _chunked(self._body(rows), most_rows):
                count += len(chunk.rows)
                limits.check_count(self.name, count, limits.INPUTS, "rows or more")
                yield chunk
        if not count:
            raise self._empty()

    def files(self, column: int) -> Generator[bytes | None]:
        """Yield each row's file from one of the `embedded` columns."""
        yield from self.source.files(column)

    def _body(self, rows: Iterator[Row]) -> Iterator[Row]:
        if self.source.named:  # a program wrote it, so row i stays input i
            return ((line, self._trimmed(cells)) for line, cells in islice(rows, 1, None))
        body = islice(_nonblank_rows(rows, self._margin), self._skip, None)
        return self._at_table_width(self._without_total(body))

    def keep_verbatim(self, column: int) -> bool:
        """Keep a column's outer spaces, which can change its tokens, and return whether it can.

        It cannot in a CSV file or a workbook, where such spaces are likely stray.
        """
        self._verbatim = column
        return self.source.named

    def _trimmed(self, cells: list[str]) -> list[str]:
        trimmed = [cell.strip(SPACES) for cell in cells]
        if self._verbatim is not None:
            trimmed[self._verbatim] = cells[self._verbatim]
        return trimmed

    def progress(self, chunk: Chunk) -> tuple[int, int]:
        """Return the number of rows read, and their total, which until the end is a guess."""
        done = chunk.start + len(chunk.rows)
        if chunk.is_last:
            return done, done
        size = sum(len(cell) + 1 for row in self.sample.rows for cell in row)
        guess = self._path.stat().st_size * len(self.sample.rows) // size
        return done, max(done + 1, guess, self.source.least_rows - self._skip)

    def _without_total(self, rows: Iterator[Row]) -> Iterator[Row]:
        """Drop a last row that sums up the others, as spreadsheets often have."""
        last, totals = next(rows, None), 0
        for row in rows:
            assert last is not None
            totals += last[1][0].lower() in TOTALS
            yield last
            last = row
        if last is not None:
            word, *others = filter(None, last[1])
            if not totals and word.lower() in TOTALS and others and all(map(is_number, others)):
                self._note(f"Passed over the row {quoted(word)} at the end of {self.name}.")
            else:
                yield last

    def _at_table_width(self, rows: Iterator[Row]) -> Iterator[Row]:
        width = len(self.columns)
        for line, cells in rows:
            if cells == self._header and not any(map(is_number, cells)) and len(cells) > 1:
                continue  # files that were joined repeat it
            if len(cells) != width:
                if len(cells) < width and cells[0].startswith("# "):
                    continue
                if used_length(cells) > width or (len(cells) < width and not self._ragged):
                    raise InputError(
                        f"Line {line:,} of {self.name} has {counted(len(cells), 'cell')}, but the "
                        f"table has {counted(width, 'column')}: {quoted(cells[0])}. The file is "
                        "truncated, or a cell needs quotes. Correct or remove the line."
                    )
                cells = (cells + [""] * width)[:width]
            yield line, cells

    def _empty(self) -> InputError:
        return InputError(f"{self.name} is empty: it has no rows of data. Give one input a row.")

    def find(self, *names: str) -> int | None:
        """Return the column with the first of these names that the table has, ignoring case."""
        for name in names:
            if name in self.columns:
                return self.columns.index(name)
            if column_key(name) and column_key(name) in self._keys:
                return self._keys[column_key(name)]
        return None

    def named(self, text: str | None, setting: str, *, optional: bool = False) -> list[int]:
        """Return the columns that a setting lists: by name, by number from 1, first or last."""
        if not text or text == "none":
            return []
        width, found = len(self.columns), []
        for name in [text] if text in self.columns else map(str.strip, text.split(",")):
            at = self.find(name)
            if at is None:
                number = name[:9] if name.isdecimal() else {"first": 1, "last": width}.get(name, 0)
                at = int(number) - 1
            if not 0 <= at < width:
                if optional:
                    return []
                raise InputError(
                    f"{self.name} has no column {quoted(name)}. For {setting}, choose from "
                    f"{listing(self.columns, 20)}."
                )
            found.append(at)
        return found

    def notation(self, column: int) -> Notation:
        if column not in self._notations:
            self._notations[column] = self._notation(column)
        return self._notations[column]

    def _notation(self, column: int) -> Notation:
        if self._decimal != "auto" and self.source.delimiter is not None:
            return Notation(self._decimal, settled=True)
        if shown := detect_decimal_mark(self.sample.columns[column]) or self._mark_elsewhere:
            return Notation(shown, settled=True)
        return Notation("comma" if self.source.delimiter == ";" else "point", settled=False)

    @cached_property
    def _mark_elsewhere(self) -> str | None:
        if self.source.delimiter is None:
            return None
        marks = {detect_decimal_mark(cells) for cells in self.sample.columns} - {None}
        return marks.pop() if len(marks) == 1 else None

    def converted(self, chunk: Chunk, column: int, convert: Callable[[str], T]) -> list[T]:
        """Convert a column's cells. A ValueError from `convert` says what is wrong with one."""
        cells, values = chunk.columns[column], {}
        for text in dict.fromkeys(cells):
            try:
                values[text] = convert(text)
            except ValueError as error:
                raise InputError(
                    f"Line {chunk.lines[cells.index(text)]:,} of {self.name}: {quoted(text)} in "
                    f"the column {quoted(self.columns[column])} {error}."
                ) from None
        return [values[text] for text in cells]

    def label_cells(self, chunk: Chunk, columns: Sequence[int]) -> list[str]:
        """Return each row's label as written, since only the task can tell 3,10 from 3.1."""
        rows = zip(*(chunk.columns[at] for at in columns), strict=True)
        return [CELL_GAP.join(row) if any(row) else "" for row in rows]

    def notations(self, columns: Sequence[int]) -> dict[str, Notation]:
        return {self.columns[at]: self.notation(at) for at in columns}


def _left_margin(rows: list[list[str]]) -> int:
    """A table in a spreadsheet need not start in the first column."""
    margin = min(next(at for at, cell in enumerate(row) if cell) for row in rows[-50:])
    return 0 if any(any(row[:margin]) and sum(map(bool, row)) > 1 for row in rows) else margin


def _nonblank_rows(rows: Iterator[Row], margin: int) -> Iterator[Row]:
    for line, written in rows:
        cells = [cell.strip(SPACES) for cell in written[margin:]]
        if any(cells) and not (len(cells) == 1 and CODE_FENCE.fullmatch(cells[0])):
            yield line, cells


def _chunked(rows: Iterator[Row], most_rows: int) -> Iterator[Chunk]:
    chunk, size = Chunk([], []), 0
    for line, cells in rows:
        if len(chunk.rows) >= most_rows or (size > _CHUNK_CHARACTERS and len(chunk.rows) > 20):
            yield chunk
            chunk, size = Chunk([], [], chunk.start + len(chunk.rows)), 0
        chunk.lines.append(line)
        chunk.rows.append(cells)
        size += sum(map(len, cells)) + len(cells)
    if chunk.rows:
        yield replace(chunk, is_last=True)
