"""Commands on a workspace's runs."""

import json
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from certpri_core.cli.options import (
    DEFAULT_WORKSPACE,
    Data,
    DatabaseUrl,
    Folder,
    Model,
    Out,
    RunName,
    existing_workspace,
    with_settings,
)
from certpri_core.cli.output import print_table, progress_bars, remark, remark_on_data
from certpri_core.errors import InputError
from certpri_core.options.data import DataOptions
from certpri_core.options.model import ModelOptions
from certpri_core.options.policy import Policy
from certpri_core.options.settings import GROUPS


class Export(StrEnum):
    BUGS = "bugs"
    LABELS = "labels"
    EVENTS = "events"
    RANKING = "ranking"
    TRAINING_SET = "training-set"


@with_settings(Policy, *GROUPS.values())
def create(
    model: Model,
    data: Data,
    name: Annotated[str | None, typer.Option(help="The run's name.")] = None,
    workspace: Folder = DEFAULT_WORKSPACE,
    database: DatabaseUrl = None,
    **options: Any,
) -> None:
    """Score a new run, ready for labeling in the app."""
    from certpri_core.workspace import Workspace

    with progress_bars() as report:
        run = Workspace(workspace, database=database).create_run(
            model, data, name=name, progress=report, **options
        )
    remark_on_data(run.facts.notes, (run.studies.samples() or {})["unreadable"].tolist())
    remark(f"The run {run.name!r} is ready, with {run.facts.inputs:,} inputs.")


def resume(
    run: RunName,
    scheduler: Annotated[
        str | None, typer.Option(help="A Dask scheduler. Without it, this computer scores.")
    ] = None,
    device: Annotated[str | None, typer.Option(help="The run's own if not set.")] = None,
    workspace: Folder = DEFAULT_WORKSPACE,
    database: DatabaseUrl = None,
) -> None:
    """Carry on scoring a run from its last checkpoint."""
    found = existing_workspace(workspace, database).run(run)
    found.move_scoring(scheduler=scheduler, device=device)
    with progress_bars() as report:
        found.start(wait=True, progress=report)
    remark(f"The run {found.name!r} is scored.")


def list_runs(workspace: Folder = DEFAULT_WORKSPACE, database: DatabaseUrl = None) -> None:
    """List the runs and their state."""
    opened, rows = existing_workspace(workspace, database), []
    for run in (*opened.runs(), *opened.runs(archived=True)):
        counts: list[object] = ["", "", ""]
        if run.is_open:
            progress = run.progress()
            counts = [progress.total, progress.labeled, progress.bugs]
        rows.append([run.name, run.state, *counts])
    print_table(["Run", "State", "Inputs", "Labeled", "Bugs"], rows)


def export(
    run: RunName,
    out: Out,
    top: Annotated[int | None, typer.Option(help="Keep the first K confirmed bugs.")] = None,
    what: Annotated[Export, typer.Option(help="What to export.")] = Export.BUGS,
    workspace: Folder = DEFAULT_WORKSPACE,
    database: DatabaseUrl = None,
) -> None:
    """Export a run's confirmed bugs, or its labels, history, ranking or training set."""
    if top is not None and what != Export.BUGS:
        raise InputError(f"--top applies to bugs only. Leave it out to export {what}.")
    found = existing_workspace(workspace, database).run(run)
    if what == Export.TRAINING_SET:
        remark(f"Wrote {found.export_training_set(out)}.")
        return
    write = {
        Export.BUGS: lambda path: found.export_bugs(path, top),
        Export.LABELS: found.export_labels,
        Export.EVENTS: found.export_events,
        Export.RANKING: found.export_ranking,
    }[what]
    remark(f"Wrote {write(out):,} rows to {out}.")


@with_settings(DataOptions, only=["encoding", "decimal"])
def import_labels(
    run: RunName,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A table of ids and labels.")],
    labeler: Annotated[str, typer.Option(help="Used where the file names nobody.")] = "imported",
    workspace: Folder = DEFAULT_WORKSPACE,
    database: DatabaseUrl = None,
    **options: Any,
) -> None:
    """Add existing labels to a run."""
    count = (
        existing_workspace(workspace, database)
        .run(run)
        .import_labels(file, labeler=labeler, **options)
    )
    remark(f"Imported {count:,} new labels.")


@with_settings(ModelOptions)
def check(
    run: RunName,
    model: Model,
    out: Annotated[Path | None, typer.Option(help="Write each input's outcome here.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the ids as JSON.")] = False,
    workspace: Folder = DEFAULT_WORKSPACE,
    database: DatabaseUrl = None,
    **options: Any,
) -> None:
    """Check a new model version against a run's labels."""
    if options["model_code"] is None:
        del options["model_code"]  # the run's own model.py serves
    result = existing_workspace(workspace, database).run(run).check_model(model, **options)
    if out is not None:
        result.sheet.save(out)
    outcomes = {"fixed": result.fixed, "remaining": result.remaining, "new": result.new}
    if as_json:
        print(json.dumps(outcomes))
    else:
        print_table(["Bugs", "Inputs"], ([name, len(ids)] for name, ids in outcomes.items()))


def backup(
    target: Annotated[Path, typer.Argument(metavar="FOLDER", help="A new folder for the copy.")],
    workspace: Folder = DEFAULT_WORKSPACE,
    database: DatabaseUrl = None,
) -> None:
    """Copy the workspace consistently, while people go on labeling."""
    existing_workspace(workspace, database).backup(target)
    remark(f"Wrote {target}. Open it with: certpri app --workspace {target}")
