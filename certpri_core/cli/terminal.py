"""Prints the commands' output. Progress bars and messages go to standard error."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TextColumn, TimeRemainingColumn
from rich.table import Table

from certpri_core.errors import routine_notes, warnings_in
from certpri_core.utils.progress_callback import ProgressCallback

_MAX_LISTED = 50


def print_message(text: str) -> None:
    print(text, file=sys.stderr)


def print_notes(notes: Sequence[str], unreadable: Sequence[Sequence[str]] = ()) -> None:
    for note in routine_notes(notes):
        print_message(note)
    for name, reason in unreadable[:_MAX_LISTED]:
        print_message(f"Left out {name}: {reason}")
    if len(unreadable) > _MAX_LISTED:
        print_message(f"Left out {len(unreadable) - _MAX_LISTED:,} more unreadable files.")
    console = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)
    for sentence in warnings_in(notes):
        console.print(f"\nWarning: {sentence}\n", style="bold yellow")


def print_table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    table = Table(*columns, box=None, pad_edge=False)
    for row in rows:
        table.add_row(*map(str, row))
    width = None if sys.stdout.isatty() else 240
    Console(markup=False, emoji=False, highlight=False, width=width).print(table)


@contextmanager
def progress_bars() -> Iterator[ProgressCallback]:
    """Yield a progress callback that draws one bar for each stage whose total is known."""
    bars = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TextColumn("{task.completed:,}/{task.total:,}"),
        TimeRemainingColumn(elapsed_when_finished=True),
        console=Console(stderr=True),
        redirect_stdout=False,
        refresh_per_second=4,
    )
    stages: dict[str, TaskID] = {}

    def report(stage: str, done: int, total: int) -> None:
        if not total:
            return
        if stage not in stages:
            bars.start()
            stages[stage] = bars.add_task(stage, total=total, completed=done)
        bars.update(stages[stage], completed=done, total=total)

    try:
        yield report
    finally:
        if stages:
            bars.stop()
