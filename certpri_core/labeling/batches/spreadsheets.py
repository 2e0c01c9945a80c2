"""Write a batch as CSV, or as a workbook with a drop-down of the classes."""

from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any
from urllib.parse import quote

from certpri_core.io.tables.number_formats import parse_number
from certpri_core.labeling.batches.contents import BatchRow, media_file
from certpri_core.labeling.export_files import Sheet
from certpri_core.store.stored_run import StoredRun
from certpri_core.tasks import Task
from certpri_core.tasks.label_formats import NO_CLASS, label_texts
from certpri_core.utils.user_text import xml_safe

FILE = "file"
_WIDTHS = {"id": 22, "label": 22, "predicted": 22, FILE: 40, "text": 90}
_MOST_ROWS, _LONGEST_CELL = 1_048_576, 32_767


def write_csv(run: StoredRun, rows: Iterable[BatchRow], path: Path) -> None:
    _sheet(run, rows, path).save(path)


def write_xlsx(run: StoredRun, rows: Iterable[BatchRow], path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Alignment, Font
    from openpyxl.utils import get_column_letter
    from openpyxl.worksheet.datavalidation import DataValidation

    table, task, book = _sheet(run, rows, path), run.task, Workbook(write_only=True)
    sheet = book.create_sheet("Batch")
    bold, link, wrapped = (
        Font(bold=True),
        Font(color="0563C1", underline="single"),
        Alignment(wrap_text=True, vertical="top"),
    )

    def cell(value: Any, column: str = "", font: Font | None = None) -> Any:
        if isinstance(value, float):
            return value
        if value and len(value) > _LONGEST_CELL:
            value = f"{value[: _LONGEST_CELL - 1]}…"
        written = WriteOnlyCell(sheet, value and xml_safe(value))
        written.data_type = "s" if value else "n"  # or text that starts with = would be a formula
        if column == "label" and task.has_classes:  # or Excel would make a date of the class 1-2
            written.number_format = "@"
        if column == FILE and value.startswith(media_folder(path).name):
            written.hyperlink, font = quote(value), link
        if column == "text":
            written.alignment = wrapped
        if font:
            written.font = font
        return written

    letters = {name: get_column_letter(at) for at, name in enumerate(table.columns, 1)}
    for name, letter in letters.items():
        sheet.column_dimensions[letter].width = _WIDTHS.get(name, 14)
    sheet.freeze_panes = "A2"
    sheet.append([cell(name, font=bold) for name in table.columns])
    for row in table.rows:
        sheet.append([cell(row.get(name), name) for name in table.columns])
    rule = DataValidation(allow_blank=True, showInputMessage=True, prompt=instructions(task))
    if task.has_classes:
        classes = book.create_sheet("Classes")  # a list within the rule ends at 255 characters
        classes.sheet_state = "hidden"
        names = [*map(task.class_name, range(task.n_outputs)), *[NO_CLASS] * (not task.one_class)]
        for name in names:
            classes.append([cell(name)])
        rule.type, rule.formula1 = "list", f"Classes!$A$1:$A${len(names)}"
        rule.showErrorMessage = task.one_class
    rule.add(f"{letters['label']}2:{letters['label']}{_MOST_ROWS}")
    sheet.data_validations.append(rule)
    book.save(path)


def instructions(task: Task) -> str:
    """Say how to fill in a label. Excel shows up to 255 characters."""
    how = "Give the true value"
    if task.one_class:
        how = "Give the true class"
    elif task.has_classes:
        how = f"Give every class that applies, as a|b, or {NO_CLASS} for none"
    elif task.n_outputs > 1:
        how = f"Give the {task.n_outputs} true values, as 1.5|2.5"
    return f"{how}. Leave it empty if you cannot tell."


def _sheet(run: StoredRun, rows: Iterable[BatchRow], path: Path) -> Sheet:
    """Return the table, whose rows save their files in a folder beside `path` as they are read."""
    task, folder = run.task, media_folder(path)

    def records() -> Iterator[dict[str, Any]]:
        for row in rows:
            cells: dict[str, Any] = (
                dict(row.content.cells)
                if row.content
                else {"batch": row.opaque_id.partition("-")[0]}
            )
            if row.content and row.content.kind == "table":
                cells = {name: _number_or(text) for name, text in cells.items()}
            if media := media_file(run.dataset, row):
                folder.mkdir(exist_ok=True)
                (folder / media[0]).write_bytes(media[1])
                cells = {FILE: f"{folder.name}/{media[0]}"}
            said = None
            if row.predicted is not None and task.has_classes:
                [said] = label_texts(task.array([row.predicted]), task.class_names)
            elif row.predicted is not None:
                said = _number_or(task.spell_answer(row.predicted, None).replace(", ", "|"))
            yield {
                "id": row.id,
                "label": None,
                **({} if row.blind else {"predicted": said}),
                **cells,
            }

    first = next(written := records())
    return Sheet(list(first), chain([first], written))


def _number_or(text: str) -> Any:
    """A negative number is no formula, and needs no guard against being one."""
    number = parse_number(text, "point") if text.startswith("-") else None
    return text if number is None else number


def media_folder(path: Path) -> Path:
    return path.with_name(f"{path.stem}-files")
