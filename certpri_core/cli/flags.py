"""Holds the commands' shared arguments, and builds flags from the settings' declarations."""

import functools
import inspect
import warnings
from collections.abc import Callable, Collection
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any

import typer

from certpri_core.errors import CertPriWarning, InputError
from certpri_core.options.fields import default_of, flag_of, spec_of
from certpri_core.options.version_options import TRAINED_ON_HELP

DEFAULT_WORKSPACE = Path("certpri-workspace")

Model = Annotated[
    Path,
    typer.Argument(
        metavar="MODEL", help="The model's file, folder or hub name, or its logged predictions."
    ),
]
Data = Annotated[
    Path | None,
    typer.Argument(
        metavar="DATA", help="The inputs: a file or a folder. Optional with logged predictions."
    ),
]
RunName = Annotated[str, typer.Argument(metavar="RUN", help="The run's name.")]
Out = Annotated[Path, typer.Option(help="The file to write: .csv, or .jsonl for JSON Lines.")]
Verbose = Annotated[
    bool, typer.Option("--verbose", help="Also print the routine notes, and each stage's time.")
]
TrainedOn = Annotated[str | None, typer.Option(metavar="WHICH", help=TRAINED_ON_HELP)]
Folder = Annotated[
    Path, typer.Option("--workspace", envvar="CERTPRI_WORKSPACE", help="The folder of runs.")
]
DatabaseUrl = Annotated[
    str | None,
    typer.Option("--database", envvar="CERTPRI_DATABASE_URL", help="A PostgreSQL URL."),
]
Command = Callable[..., None]


def with_settings(
    *groups: Any, only: Collection[str] = (), omit: Collection[str] = ()
) -> Callable[[Command], Command]:
    """Give a command an option for each field of these dataclasses, through its `**options`."""

    def decorate(command: Command) -> Command:
        added = [
            _parameter(field, group)
            for group in groups
            for field in fields(group)
            if field.name not in omit and (not only or field.name in only)
        ]
        return _with_parameters(command, added, command)

    return decorate


def in_workspace(command: Command, *, create: bool = False) -> Command:
    """Give a command --workspace and --database, and open its `workspace` from them."""

    def open_and_run(
        *, workspace: Folder = DEFAULT_WORKSPACE, database: DatabaseUrl = None, **rest: Any
    ) -> None:
        from certpri_core.store.database import is_workspace
        from certpri_core.workspace import Workspace

        if not (create or is_workspace(workspace)):  # a typo must not create a workspace
            raise InputError(f"{workspace} is not a workspace. Name one with --workspace.")
        command(workspace=Workspace(workspace, database=database), **rest)

    added = list(inspect.signature(open_and_run).parameters.values())[:2]
    return _with_parameters(command, added, open_and_run)


def _with_parameters(command: Command, added: list[inspect.Parameter], call: Command) -> Command:
    """Wrap `call` so that Typer sees the command's own parameters, followed by `added`."""
    own = inspect.signature(command).parameters.values()
    parameters = {p.name: p for p in (*own, *added) if p.kind != p.VAR_KEYWORD}

    @functools.wraps(command)
    def quiet(**values: Any) -> None:
        with warnings.catch_warnings(action="ignore", category=CertPriWarning):  # it prints them
            call(**values)

    wrapper: Any = quiet
    wrapper.__signature__ = inspect.Signature(sorted(parameters.values(), key=lambda p: p.kind))
    wrapper.__annotations__ = {name: p.annotation for name, p in parameters.items()}
    return wrapper


def _parameter(field: Any, group: Any) -> inspect.Parameter:
    spec = spec_of(field)
    choices = f" One of: {', '.join(spec.choices)}." if spec.choices else ""
    panel = ", ".join(spec.forms).capitalize() or group.__name__.removesuffix("Options")
    option = typer.Option(
        flag_of(field.name),
        help=spec.help + choices,
        metavar="FILE" if spec.file else "ROLE=COLUMN,…" if spec.many else None,
        rich_help_panel="Expected predictions" if panel == "Check" else panel,
    )
    return inspect.Parameter(
        field.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=None if spec.many else default_of(field),
        annotation=Annotated[list[str] | None if spec.many else field.type, option],
    )
