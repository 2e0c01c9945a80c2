"""`report`, `slices` and `metadata`, the commands that say where a run's model fails."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from certpri_core.cli.flags import RunName, with_settings
from certpri_core.cli.terminal import print_message, print_notes, print_table, progress_bars
from certpri_core.errors import InputError
from certpri_core.options.data_options import DataOptions

if TYPE_CHECKING:
    from certpri_core.workspace import Workspace

Simulated = Annotated[bool, typer.Option("--simulated", help="Use the replayed ground truth.")]


def report(
    workspace: "Workspace",
    run: RunName,
    out: Annotated[Path, typer.Option(help="The file to write: .html, or .json for the figures.")],
    simulated: Simulated = False,
) -> None:
    """Write a run's estimates, slices and top bugs as one file."""
    with progress_bars() as progress:
        workspace.run(run).export_report(out, simulated=simulated, progress=progress)
    print_message(f"Wrote {out}.")


def list_slices(
    workspace: "Workspace",
    run: RunName,
    number: Annotated[
        int | None, typer.Option("--slice", help="The slice to confirm or export, from 1.")
    ] = None,
    confirm: Annotated[bool, typer.Option("--confirm", help="Send members to the desk.")] = False,
    out: Annotated[Path | None, typer.Option(help="Write its members: .csv or .jsonl.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the slices as JSON.")] = False,
    simulated: Simulated = False,
) -> None:
    """List the groups of inputs that hold the bugs, worst first."""
    from certpri_core.analysis.slices.found_slices import NOTHING_YET

    if (number is not None) != (confirm or out is not None):
        raise InputError("Use --slice together with --confirm or --out.")
    slicing = workspace.run(run).slicing(simulated=simulated)
    with progress_bars() as progress:
        found = slicing.find(progress)
    if number is not None:
        if not 1 <= number <= len(found):
            raise InputError(f"--slice is {number}, and the run has {len(found)}. List them first.")
        chosen = found[number - 1]
        if out is not None:
            rows_written = slicing.export(chosen, out)
            print_message(f"Wrote {rows_written:,} members of “{chosen.name}” to {out}.")
        if confirm:
            sent = slicing.confirm(chosen)
            print_message(f"Sent {sent:,} inputs to the desk, for “{chosen.name}”.")
    elif as_json:
        print(json.dumps([each.figures() for each in found]))
    elif found:
        rows = (
            [place, each.name, each.size, each.labeled, each.bugs, each.rate_text, each.state_text]
            for place, each in enumerate(found, 1)
        )
        print_table(["", "Slice", "Inputs", "Labeled", "Bugs", "Error rate", "State"], rows)
        for place, each in enumerate(found, 1):
            if each.remarks:
                print_message(f"Slice {place}: {each.remarks}")
    else:
        print_message(NOTHING_YET)


@with_settings(DataOptions, only=["columns", "encoding", "decimal"])
def add_metadata(
    workspace: "Workspace",
    run: RunName,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A table of ids and any columns.")],
    **options: Any,
) -> None:
    """Add columns that slices may use as attributes. The model never sees them."""
    print_notes(workspace.run(run).add_metadata(file, **options))
