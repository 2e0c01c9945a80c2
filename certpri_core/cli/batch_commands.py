"""The commands that send a batch out, and that list and withdraw batches."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from certpri_core.cli.flags import RunName
from certpri_core.cli.terminal import print_message, print_table
from certpri_core.options.batch_options import DEFAULT_LABELER, DEFAULT_SIZE, FORMATS
from certpri_core.utils.phrases import counted

if TYPE_CHECKING:
    from certpri_core.workspace import Workspace


def export_batch(
    workspace: "Workspace",
    run: RunName,
    out: Annotated[Path, typer.Option(help="The file: .csv, .xlsx, .json, or a .zip of any.")],
    size: Annotated[int, typer.Option(help="The number of inputs.")] = DEFAULT_SIZE,
    labeler: Annotated[str, typer.Option(help="Who will label them.")] = DEFAULT_LABELER,
    format: Annotated[
        str | None, typer.Option(help=f"One of: {', '.join(FORMATS)}. By default, by the ending.")
    ] = None,
    without_inputs: Annotated[
        bool, typer.Option("--without-inputs", help="List only the run's own ids.")
    ] = False,
    again: Annotated[
        str | None, typer.Option(metavar="ID", help="Write this earlier batch, and no new one.")
    ] = None,
) -> None:
    """Export the next inputs to be labeled elsewhere, and hold them until they come back."""
    from certpri_core.labeling.batches.label_studio import configuration_path
    from certpri_core.labeling.batches.spreadsheets import instructions, media_folder

    found = workspace.run(run)
    if again is None:
        batch = found.batches.export(out, size, labeler, format, without_inputs=without_inputs)
    else:
        batch = found.batches.save(again, out, format=format)
    blind = ", without predictions" if batch.blind else ""
    print_message(f"Wrote {counted(batch.size, 'input')} for {batch.labeler!r} to {out}{blind}.")
    if (ending := out.suffix.lower()) == FORMATS["label-studio"]:
        print_message(f"Its labeling configuration is {configuration_path(out)}.")
        if (second := out.with_stem(f"{out.stem}-2")).exists():
            print_message(f"The tasks are too large for one upload, and go on in {second}.")
    elif ending != ".zip":
        if media_folder(out).exists():
            print_message(f"Send the folder {media_folder(out)} along with it.")
        print_message(f"The labels go in the column 'label'. {instructions(found.task)}")
    print_message(f"When it is back: certpri import {shlex.quote(found.name)} FILE")


def list_batches(
    workspace: "Workspace",
    run: RunName,
    withdraw: Annotated[
        str | None, typer.Option(metavar="ID", help="Return this batch's inputs to the queue.")
    ] = None,
) -> None:
    """List a run's batches, or withdraw one."""
    from certpri_core.labeling.exports import iso_time

    batches = workspace.run(run).batches
    if withdraw is not None:
        print_message(f"Returned {counted(batches.withdraw(withdraw), 'input')} to the queue.")
        return
    rows = (
        [each.id, each.name, each.labeler, iso_time(each.at), each.size, each.held, each.state]
        for each in batches.all()
    )
    print_table(["Id", "File", "Labeler", "Time", "Inputs", "Still out", "State"], rows)
