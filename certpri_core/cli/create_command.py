"""`create` and `audit`, which score a new run in a workspace."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from certpri_core.cli.flags import DEFAULT_WORKSPACE, Data, Model, TrainedOn, Verbose, with_settings
from certpri_core.cli.job_summary import print_summary
from certpri_core.cli.terminal import print_message, print_notes, print_warnings, progress_bars
from certpri_core.options.policy import Policy
from certpri_core.options.settings import GROUPS
from certpri_core.options.unused_settings import NOT_IN_AN_AUDIT

if TYPE_CHECKING:
    from certpri_core.run import Run
    from certpri_core.workspace import Workspace


@with_settings(Policy, *GROUPS.values())
def create(
    workspace: "Workspace",
    model: Model,
    data: Data = None,
    name: Annotated[str | None, typer.Option(help="The run's name.")] = None,
    labels_from: Annotated[
        str | None, typer.Option(metavar="RUN", help="Start with an earlier version's labels.")
    ] = None,
    trained_on_labels: TrainedOn = None,
    verbose: Verbose = False,
    **options: Any,
) -> None:
    """Score a new run, ready for labeling in the app."""
    options |= {"labels_from": labels_from, "trained_on_labels": trained_on_labels}
    with progress_bars(keep=verbose) as report:
        run = workspace.create_run(model, data, name=name, progress=report, **options)
    _print_run(workspace, run, verbose)


@with_settings(Policy, *GROUPS.values(), omit=("order", "truth", *NOT_IN_AN_AUDIT))
def audit(
    workspace: "Workspace",
    labels: Annotated[
        Path, typer.Argument(metavar="LABELS", help="The labels to test, or data that holds them.")
    ],
    model: Model,
    data: Data = None,
    name: Annotated[str | None, typer.Option(help="The run's name.")] = None,
    order: Annotated[
        str, typer.Option(help="'learning' re-ranks as reviews arrive; 'fixed' does not.")
    ] = "learning",
    verbose: Verbose = False,
    **options: Any,
) -> None:
    """Find the wrong labels in a labeled set. The model only orders the queue."""
    with progress_bars(keep=verbose) as report:
        run = workspace.create_audit(
            labels, model, data, name=name, order=order, progress=report, **options
        )
    _print_run(workspace, run, verbose)


def _print_run(workspace: "Workspace", run: "Run", verbose: bool) -> None:
    facts, dataset = run.facts, run.studies.dataset
    assumptions = (run.studies.result("assumptions") or {})["notes"].tolist()
    print_summary(facts, run.task, dataset, assumptions, facts.notes, verbose=verbose)
    print_warnings(facts.notes)
    if carried := run.carried:
        print_notes([*carried.sentences(), *carried.notes])
    print_message(f"The run {run.name!r} is ready, with {facts.inputs:,} inputs.")
    is_default = workspace.folder.resolve() == DEFAULT_WORKSPACE.resolve()
    place = "" if is_default else f" --workspace {shlex.quote(str(workspace.folder))}"
    print_message(
        f"Next, {'review their labels' if facts.audit else 'label them'}: certpri app{place}"
    )
