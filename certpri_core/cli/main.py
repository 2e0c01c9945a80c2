"""The `certpri` command. Each command imports what it needs, so that --help is quick."""

import sys

import typer

from certpri_core.cli import launcher, ranking, runs, users
from certpri_core.cli.options import Command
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
    "create": runs.create,
    "resume": runs.resume,
    "runs": runs.list_runs,
    "export": runs.export,
    "import": runs.import_labels,
    "check": runs.check,
    "backup": runs.backup,
}
for name, command in COMMANDS.items():
    cli.command(name)(command)
cli.add_typer(users.commands, name="users")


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
