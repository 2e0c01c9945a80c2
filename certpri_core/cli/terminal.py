"""Prints the commands' output. Progress bars and messages go to standard error."""

import io
import re
import sys
import traceback
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TextColumn, TimeRemainingColumn
from rich.table import Table

from certpri_core.errors import routine_notes, warnings_in
from certpri_core.utils.progress_callback import ProgressCallback
from certpri_core.utils.user_text import printable

_MAX_LISTED = 50
_STYLING = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")


class _PlainStream:
    """Passes on text alone, whoever writes it: a command, a warning, a log or a library."""

    def __init__(self, stream: Any) -> None:
        self.unfiltered = stream

    def write(self, text: str) -> int:
        # A library's colours are dropped, and its progress bar may still redraw its own line.
        start = "\r" if text.startswith("\r") else ""
        self.unfiltered.write(start + printable(_STYLING.sub("", text.removeprefix(start))))
        return len(text)

    def writelines(self, lines: Iterable[str]) -> None:
        self.write("".join(lines))

    def __getattr__(self, name: str) -> Any:
        return getattr(self.unfiltered, name)


@contextmanager
def plain_output() -> Iterator[None]:
    """Keep control characters out of both streams, and out of the traceback of a crash."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # The locale's encoding may lack γ or a name.
    out, err = _PlainStream(sys.stdout), _PlainStream(sys.stderr)
    try:
        with redirect_stdout(out), redirect_stderr(err):
            yield
    except Exception:
        sys.excepthook = lambda *crash: traceback.print_exception(*crash, file=err)
        raise


def print_message(text: str) -> None:
    print(printable(text), file=sys.stderr)


def print_notes(notes: Sequence[str], unreadable: Sequence[Sequence[str]] = ()) -> None:
    for note in routine_notes(notes):
        print_message(note)
    for name, reason in unreadable[:_MAX_LISTED]:
        print_message(f"Left out {name}: {reason}")
    if len(unreadable) > _MAX_LISTED:
        print_message(f"Left out {len(unreadable) - _MAX_LISTED:,} more unreadable files.")
    print_warnings(notes)


def print_warnings(notes: Sequence[str]) -> None:
    console = _console(sys.stderr, soft_wrap=True)
    for sentence in warnings_in(notes):
        console.print(f"\nWarning: {printable(sentence)}\n", style="bold yellow")


def print_table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    table = Table(*map(_one_line, columns), box=None, pad_edge=False)
    for row in rows:
        table.add_row(*map(_one_line, row))
    width = None if sys.stdout.isatty() else 240
    _console(sys.stdout, width=width).print(table)


@contextmanager
def progress_bars(*, keep: bool = False) -> Iterator[ProgressCallback]:
    """Yield a progress callback that draws one bar for each stage whose total is known.

    Without `keep` the bars vanish at the end, and a log file gets none.
    """
    console = _console(sys.stderr)
    bars = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TextColumn("{task.completed:,}/{task.total:,}"),
        TimeRemainingColumn(elapsed_when_finished=True),
        console=console,
        transient=not keep,
        redirect_stdout=False,
        refresh_per_second=4,
    )
    stages: dict[str, TaskID] = {}

    def report(stage: str, done: int, total: int) -> None:
        if not (total and (keep or console.is_interactive)):
            return
        if stage not in stages:
            bars.start()
            stages[stage] = bars.add_task(_one_line(stage), total=total, completed=done)
        bars.update(stages[stage], completed=done, total=total)

    try:
        yield report
    finally:
        if stages:
            bars.stop()


def _console(stream: Any, **options: Any) -> Console:
    """Return a console that may draw and use colour, and so must be given printable text."""
    file = getattr(stream, "unfiltered", stream)
    return Console(file=file, markup=False, emoji=False, highlight=False, **options)


def _one_line(value: object) -> str:
    return printable(str(value)).replace("\n", "\\n")
