"""The commands that import labels, and that list and undo imports."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from certpri_core.cli.flags import RunName, with_settings
from certpri_core.cli.terminal import print_message, print_notes, print_table
from certpri_core.options.data_options import DataOptions
from certpri_core.utils.phrases import counted

if TYPE_CHECKING:
    from certpri_core.workspace import Workspace


@with_settings(DataOptions, only=["columns", "label_numbers", "encoding", "decimal"])
def import_labels(
    workspace: "Workspace",
    run: RunName,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A table of labels, or an export.")],
    labeler: Annotated[
        str, typer.Option(help="For rows that name no labeler. A batch has its own.")
    ] = "imported",
    preview: Annotated[
        bool, typer.Option("--preview", help="Say what would happen, and store nothing.")
    ] = False,
    replace: Annotated[
        bool, typer.Option("--replace", help="Also store labels that were corrected or undone.")
    ] = False,
    **options: Any,
) -> None:
    """Add existing labels to a run: all of them, or none."""
    imports = workspace.run(run).imports
    summary = imports.add(file, labeler=labeler, replace=replace, preview=preview, **options)
    print_notes(summary.notes)
    if preview and summary.reading:
        print_message("\n".join(f"  {meaning}" for meaning in summary.reading.meanings))
    print_message("\n".join(summary.sentences()))


def list_imports(
    workspace: "Workspace",
    run: RunName,
    undo: Annotated[
        str | None, typer.Option(metavar="ID", help="Take back this import, or the 'last' one.")
    ] = None,
) -> None:
    """List a run's imports, or undo one."""
    from certpri_core.labeling.exports import iso_time

    imports = workspace.run(run).imports
    if undo is not None:
        count = imports.undo(None if undo == "last" else undo)
        print_message(f"Took back {counted(count, 'label')}.")
        return
    rows = (
        [each.id, each.name, iso_time(each.at), each.labels, "undone" if each.undone else "stands"]
        for each in imports.history()
    )
    print_table(["Id", "File", "Time", "Labels", "State"], rows)
