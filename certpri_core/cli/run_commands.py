"""The commands that resume, list, export and back up runs, and name their classes."""

from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from certpri_core.cli.flags import Out, RunName, with_settings
from certpri_core.cli.terminal import print_message, print_notes, print_table, progress_bars
from certpri_core.errors import InputError, NoSuchRun, warning
from certpri_core.options.data_options import DataOptions
from certpri_core.utils.user_text import printable

if TYPE_CHECKING:
    from certpri_core.run import Run
    from certpri_core.workspace import Workspace


class Export(StrEnum):
    BUGS = "bugs"
    LABELS = "labels"
    EVENTS = "events"
    RANKING = "ranking"
    TRAINING_SET = "training-set"
    CORRECTIONS = "corrections"
    CORRECTED = "corrected"


def resume(
    workspace: "Workspace",
    run: RunName,
    scheduler: Annotated[
        str | None, typer.Option(help="A Dask scheduler. Without it, this computer scores.")
    ] = None,
    device: Annotated[str | None, typer.Option(help="The run's own device if not set.")] = None,
) -> None:
    """Continue scoring a run from its last checkpoint, and rebuild its damaged files."""
    found = workspace.run(run)
    _print_damage(found)
    found.move_scoring(scheduler=scheduler, device=device)
    with progress_bars() as report:
        found.start(wait=True, progress=report)
    print_message(f"The run {found.name!r} is scored.")


def list_runs(workspace: "Workspace") -> None:
    """List the runs and their state."""
    rows, damage = [], []
    for run in (*workspace.runs(), *workspace.runs(archived=True)):
        with suppress(NoSuchRun):  # deleted since the listing
            counts: list[object] = ["", "", ""]
            if run.is_open:
                progress = run.progress()
                counts = [progress.total, progress.labeled, progress.bugs]
            rows.append([run.name, run.state, *counts])
            damage += [f"{run.name}: {each}" for each in run.damage()]
    print_table(["Run", "State", "Inputs", "Labeled", "Bugs"], rows)
    for line in damage:
        print(f"\n{printable(line)}")


def list_versions(
    workspace: "Workspace",
    run: RunName,
    bugs: Annotated[
        bool, typer.Option("--bugs", help="List RUN's bugs that are still open instead.")
    ] = False,
) -> None:
    """List the line of versions that handed their labels on, with each one's accuracy."""
    line = workspace.versions(run)
    if bugs:
        own = [each for each in line if each.run_id == workspace.run(run).id]
        print_table(
            ["Input", "Wrong since"], (row for each in own for row in each.still_open.items())
        )
    elif rows := [each.cells() for each in line]:
        print_table(list(rows[0]), (list(row.values()) for row in rows))


@with_settings(DataOptions, only=["encoding"])
def name_classes(
    workspace: "Workspace",
    run: RunName,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A class list, as for --classes.")],
    preview: Annotated[bool, typer.Option("--preview", help="Store nothing.")] = False,
    **options: Any,
) -> None:
    """Name a run's classes, or correct their names. Its labels stay as they are."""
    names = workspace.run(run).name_classes(file, preview=preview, **options).names
    print_table(["Class", "Name"], map(list, enumerate(names)))
    print_message(f"{'Would name' if preview else 'Named'} {len(names):,} classes.")


def export(
    workspace: "Workspace",
    run: RunName,
    out: Out,
    top: Annotated[int | None, typer.Option(help="Keep the first K confirmed bugs.")] = None,
    what: Annotated[Export, typer.Option(help="What to export.")] = Export.BUGS,
    without_checks: Annotated[
        bool,
        typer.Option(
            "--without-checks",
            help="Keep the spot checks out of a training set, to measure the next version.",
        ),
    ] = False,
) -> None:
    """Export a run's confirmed bugs, or its labels, history, ranking or training set.

    An audit also has its corrections, and the corrected set in the form in which it came.
    """
    if top is not None and what != Export.BUGS:
        raise InputError(f"--top applies to bugs only. Leave it out to export {what}.")
    if without_checks and what != Export.TRAINING_SET:
        raise InputError("--without-checks applies to --what training-set only.")
    found = workspace.run(run)
    if what == Export.TRAINING_SET:
        print_message(f"Wrote {found.export_training_set(out, without_checks=without_checks)}.")
        return
    if what == Export.CORRECTED:
        from certpri_core.labeling.audit_exports import export_corrected

        written, notes = export_corrected(found.report(), out)
        print_notes([*notes, f"Wrote {written}."])
        return
    count = getattr(found, f"export_{what}")(out, **({} if top is None else {"top": top}))
    print_message(f"Wrote {count:,} rows to {out}.")
    _print_damage(found)


def backup(
    workspace: "Workspace",
    target: Annotated[Path, typer.Argument(metavar="FOLDER", help="A new folder for the copy.")],
) -> None:
    """Make a consistent copy of the workspace. People can go on labeling meanwhile."""
    workspace.backup(target)
    print_message(f"Wrote {target}. Open it with: certpri app --workspace {target}")


def _print_damage(run: "Run") -> None:
    print_notes([warning(str(each)) for each in run.damage()])
