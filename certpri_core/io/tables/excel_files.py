"""Read the rows of an Excel workbook."""

import warnings
import zipfile
from collections.abc import Generator
from pathlib import Path
from typing import Any

from certpri_core.errors import InputError
from certpri_core.io import limits
from certpri_core.io.streams import damaged
from certpri_core.io.tables.row_source import Row, cell_text
from certpri_core.io.text_files import Note
from certpri_core.utils.phrases import listing, quoted


def workbook_rows(path: Path, wanted: str | None, note: Note) -> Generator[Row]:
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
        limits.check_bytes(f"{path.name}, unpacked,", size, limits.IN_MEMORY_BYTES, "Use CSV.")
        with path.open("rb") as file:
            with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
                book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheet = choose_sheet(path.name, book, wanted, note)
            sheet.reset_dimensions()  # some writers state them wrongly
            for line, cells in enumerate(sheet.iter_rows(), start=1):
                yield line, [_workbook_cell(cell) for cell in cells]
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on the errors of zip, XML and its own parts
        raise damaged(path.name, error) from error


def choose_sheet(name: str, book: Any, wanted: str | None, note: Note) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if wanted in sheets:
        return sheets[wanted]
    if wanted is not None and len(sheets) > 1:
        raise InputError(f"{name} has no sheet {quoted(wanted)}. Use one of {listing(sheets)}.")
    visible = [sheet for sheet in sheets.values() if sheet.sheet_state == "visible"]
    chosen = next((sheet for sheet in visible if _holds_table(sheet)), visible[0])
    if len(visible) > 1:
        note(f"Read the sheet {quoted(chosen.title)} of {name}. --sheet chooses another.")
    return chosen


def _holds_table(sheet: Any) -> bool:
    """A cover sheet has a few lines of text in one column."""
    if sheet.parent.read_only:
        sheet.reset_dimensions()
    rows = sheet.iter_rows(max_row=30, values_only=True)
    return sum(len(row) - row.count(None) > 1 for row in rows) > 1


def _workbook_cell(cell: Any) -> str:
    """A format such as 00000 is how Excel keeps an id's leading zeros."""
    text = cell_text(cell.value)
    if cell.data_type == "n" and text.isdecimal() and set(cell.number_format or "") == {"0"}:
        return text.zfill(len(cell.number_format))
    return text
