"""The `certpri` command. Each command imports what it needs, so that --help is quick."""

import sys

import typer

from certpri_core.cli import doctor, launcher, ranking, runs, slices, users
from certpri_core.cli.options import Command, in_workspace
from certpri_core.cli.output import remark
from certpri_core.errors import CertPriError, InputError

BAD_INPUT, FAILED = 2, 1

cli = typer.Typer(
    help="Rank a model's test inputs so that its mistakes come first, and label them.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
COMMANDS: dict[str, Command] = {
    "app": launcher.app,
    "rank": ranking.rank,
    "evaluate": ranking.evaluate,
    "doctor": doctor.doctor,
    "create": in_workspace(runs.create, create=True),
    "resume": in_workspace(runs.resume),
    "runs": in_workspace(runs.list_runs),
    "export": in_workspace(runs.export),
    "import": in_workspace(runs.import_labels),
    "check": in_workspace(runs.check),
    "report": in_workspace(slices.report),
    "slices": in_workspace(slices.list_slices),
    "metadata": in_workspace(slices.add_metadata),
    "gate": in_workspace(runs.gate),
    "backup": in_workspace(runs.backup),
}
for name, command in COMMANDS.items():
    cli.command(name)(command)
accounts = typer.Typer(help="Manage who can sign in.", no_args_is_help=True)
for command in (users.add, users.link, users.revoke, users.list_users):
    name = command.__name__.removesuffix("_users")
    accounts.command(name)(in_workspace(command, create=name == "add"))
cli.add_typer(accounts, name="users")


def main(arguments: list[str] | None = None) -> None:
    try:
        cli(arguments, prog_name="certpri")
    except CertPriError as error:
        remark(f"Error: {error}")
        sys.exit(BAD_INPUT if isinstance(error, InputError) else FAILED)
    except (FileExistsError, NotADirectoryError, IsADirectoryError, PermissionError) as error:
        remark(f"Error: {error.filename} cannot be used: {error.strerror}. Name another path.")
        sys.exit(BAD_INPUT)
    except OSError as error:
        remark(f"Error: {error}")
        sys.exit(FAILED)
