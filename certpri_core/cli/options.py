"""Command-line options, made from the settings' own declarations."""

import functools
import inspect
from collections.abc import Callable, Collection
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from certpri_core.errors import InputError
from certpri_core.options.fields import spec_of

if TYPE_CHECKING:
    from certpri_core.workspace import Workspace

DEFAULT_WORKSPACE = Path("certpri-workspace")

Model = Annotated[Path, typer.Argument(metavar="MODEL", help="The model's file.")]
Data = Annotated[Path, typer.Argument(metavar="DATA", help="The inputs: a file or a folder.")]
RunName = Annotated[str, typer.Argument(metavar="RUN", help="The run's name.")]
Out = Annotated[Path, typer.Option(help="The file to write: .csv, or .jsonl for JSON Lines.")]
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
        own = inspect.signature(command).parameters.values()
        parameters = [parameter for parameter in own if parameter.kind != parameter.VAR_KEYWORD]
        parameters += [
            _parameter(field, group)
            for group in groups
            for field in fields(group)
            if field.name not in omit and (not only or field.name in only)
        ]

        @functools.wraps(command)
        def wrapper(**values: Any) -> None:
            command(**values)

        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {p.name: p.annotation for p in parameters}
        return wrapper

    return decorate


def existing_workspace(folder: Path, database: str | None) -> "Workspace":
    """A mistyped folder must not quietly become an empty workspace."""
    from certpri_core.store.database import is_workspace
    from certpri_core.workspace import Workspace

    if not is_workspace(folder):
        raise InputError(f"{folder} is not a workspace. Name one with --workspace.")
    return Workspace(folder, database=database)


def _parameter(field: Any, group: Any) -> inspect.Parameter:
    spec = spec_of(field)
    choices = f" One of: {', '.join(spec.choices)}." if spec.choices else ""
    option = typer.Option(
        f"--{field.name.replace('_', '-')}",
        help=spec.help + choices,
        metavar="FILE" if spec.file else None,
        rich_help_panel=" and ".join(spec.forms).capitalize()
        or group.__name__.removesuffix("Options"),
    )
    return inspect.Parameter(
        field.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=field.default,
        annotation=Annotated[field.type, option],
    )
