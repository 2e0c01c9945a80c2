"""Commands on a workspace's runs."""

import json
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from certpri_core.cli.flags import Data, Model, Out, RunName, with_settings
from certpri_core.cli.junit import JUnit, conclude
from certpri_core.cli.terminal import print_table, progress_bars, remark, remark_on_data
from certpri_core.errors import InputError
from certpri_core.options.data_options import DataOptions
from certpri_core.options.model_options import ModelOptions
from certpri_core.options.policy import Policy
from certpri_core.options.settings import GROUPS

if TYPE_CHECKING:
    from certpri_core.workspace import Workspace


_MOST_IDS = 1000  # in a JUnit file; --out has them all


class Export(StrEnum):
    BUGS = "bugs"
    LABELS = "labels"
    EVENTS = "events"
    RANKING = "ranking"
    TRAINING_SET = "training-set"


@with_settings(Policy, *GROUPS.values())
def create(
    workspace: "Workspace",
    model: Model,
    data: Data = None,
    name: Annotated[str | None, typer.Option(help="The run's name.")] = None,
    **options: Any,
) -> None:
    """Score a new run, ready for labeling in the app."""
    with progress_bars() as report:
        run = workspace.create_run(model, data, name=name, progress=report, **options)
    remark_on_data(run.facts.notes, (run.studies.samples() or {})["unreadable"].tolist())
    remark(f"The run {run.name!r} is ready, with {run.facts.inputs:,} inputs.")


def resume(
    workspace: "Workspace",
    run: RunName,
    scheduler: Annotated[
        str | None, typer.Option(help="A Dask scheduler. Without it, this computer scores.")
    ] = None,
    device: Annotated[str | None, typer.Option(help="The run's own if not set.")] = None,
) -> None:
    """Carry on scoring a run from its last checkpoint."""
    found = workspace.run(run)
    found.move_scoring(scheduler=scheduler, device=device)
    with progress_bars() as report:
        found.start(wait=True, progress=report)
    remark(f"The run {found.name!r} is scored.")


def list_runs(workspace: "Workspace") -> None:
    """List the runs and their state."""
    rows = []
    for run in (*workspace.runs(), *workspace.runs(archived=True)):
        counts: list[object] = ["", "", ""]
        if run.is_open:
            progress = run.progress()
            counts = [progress.total, progress.labeled, progress.bugs]
        rows.append([run.name, run.state, *counts])
    print_table(["Run", "State", "Inputs", "Labeled", "Bugs"], rows)


def export(
    workspace: "Workspace",
    run: RunName,
    out: Out,
    top: Annotated[int | None, typer.Option(help="Keep the first K confirmed bugs.")] = None,
    what: Annotated[Export, typer.Option(help="What to export.")] = Export.BUGS,
) -> None:
    """Export a run's confirmed bugs, or its labels, history, ranking or training set."""
    if top is not None and what != Export.BUGS:
        raise InputError(f"--top applies to bugs only. Leave it out to export {what}.")
    found = workspace.run(run)
    if what == Export.TRAINING_SET:
        remark(f"Wrote {found.export_training_set(out)}.")
        return
    count = getattr(found, f"export_{what}")(out, **({} if top is None else {"top": top}))
    remark(f"Wrote {count:,} rows to {out}.")


@with_settings(DataOptions, only=["encoding", "decimal"])
def import_labels(
    workspace: "Workspace",
    run: RunName,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A table of ids and labels.")],
    labeler: Annotated[str, typer.Option(help="Used where the file names nobody.")] = "imported",
    **options: Any,
) -> None:
    """Add existing labels to a run."""
    count = workspace.run(run).import_labels(file, labeler=labeler, **options)
    remark(f"Imported {count:,} new labels.")


@with_settings(ModelOptions)
def check(
    workspace: "Workspace",
    run: RunName,
    model: Model,
    out: Annotated[Path | None, typer.Option(help="Write each input's outcome here.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the ids as JSON.")] = False,
    max_new_bugs: Annotated[
        int | None, typer.Option(min=0, help="Exit with 3 if there are more new bugs than this.")
    ] = None,
    junit: JUnit = None,
    **options: Any,
) -> None:
    """Check a new model version against a run's labels."""
    if junit is not None and max_new_bugs is None:
        raise InputError("--junit needs a verdict to write. Add --max-new-bugs, such as 0.")
    _check_target(junit)
    if options["model_code"] is None:
        del options["model_code"]  # the run's own model.py serves
    found = workspace.run(run)
    result = found.check_model(model, **options)
    if out is not None:
        result.sheet.save(out)
    outcomes = {"fixed": result.fixed, "remaining": result.remaining, "new": result.new}
    if result.unknown:
        outcomes["unknown"] = result.unknown
    if as_json:
        print(json.dumps(outcomes))
    else:
        print_table(["Bugs", "Inputs"], ([name, len(ids)] for name, ids in outcomes.items()))
    if max_new_bugs is not None:
        outcome = "met" if len(result.new) <= max_new_bugs else "missed"
        summary = f"{outcome.capitalize()}: new bugs {len(result.new):,}, allowed {max_new_bugs:,}."
        remark(summary)
        message = "\n".join([summary, *result.new[:_MOST_IDS]])
        conclude(outcome, found.name, f"new bugs at most {max_new_bugs}", message, junit)


def gate(
    workspace: "Workspace",
    run: RunName,
    min_accuracy: Annotated[float, typer.Option(help="The share to reach, such as 0.9.")],
    junit: JUnit = None,
) -> None:
    """Test a run's accuracy. Exits with 0 if met, 3 if missed, and 4 if it is too early to tell."""
    _check_target(junit)
    found = workspace.run(run)
    result = found.gate(min_accuracy)
    print(result.message)
    conclude(
        result.outcome, found.name, f"accuracy at least {min_accuracy:g}", result.message, junit
    )


def _check_target(path: Path | None) -> None:
    from certpri_core.labeling.export_files import check_writable

    if path is not None:
        check_writable(path)


def backup(
    workspace: "Workspace",
    target: Annotated[Path, typer.Argument(metavar="FOLDER", help="A new folder for the copy.")],
) -> None:
    """Copy the workspace consistently, while people go on labeling."""
    workspace.backup(target)
    remark(f"Wrote {target}. Open it with: certpri app --workspace {target}")
