"""The `certpri` command. Each command imports what it needs, so that --help is quick."""

import sys

import typer

from certpri_core.cli import (
    app_command,
    batch_commands,
    ci_commands,
    create_command,
    doctor_command,
    import_commands,
    rank_commands,
    run_commands,
    slice_commands,
    user_commands,
)
from certpri_core.cli.flags import Command, in_workspace
from certpri_core.cli.terminal import plain_output, print_message
from certpri_core.errors import CertPriError, InputError

BAD_INPUT, FAILED = 2, 1

cli = typer.Typer(
    help="Rank a model's test inputs so that its mistakes come first, and label them.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
COMMANDS: dict[str, Command] = {
    "app": app_command.app,
    "rank": rank_commands.rank,
    "evaluate": rank_commands.evaluate,
    "doctor": doctor_command.doctor,
    "create": in_workspace(create_command.create, create=True),
    "audit": in_workspace(create_command.audit, create=True),
    "resume": in_workspace(run_commands.resume),
    "runs": in_workspace(run_commands.list_runs),
    "classes": in_workspace(run_commands.name_classes),
    "export": in_workspace(run_commands.export),
    "import": in_workspace(import_commands.import_labels),
    "imports": in_workspace(import_commands.list_imports),
    "batch": in_workspace(batch_commands.export_batch),
    "batches": in_workspace(batch_commands.list_batches),
    "compare": in_workspace(ci_commands.compare),
    "versions": in_workspace(run_commands.list_versions),
    "check": in_workspace(ci_commands.retest),
    "report": in_workspace(slice_commands.report),
    "slices": in_workspace(slice_commands.list_slices),
    "metadata": in_workspace(slice_commands.add_metadata),
    "gate": in_workspace(ci_commands.gate),
    "backup": in_workspace(run_commands.backup),
}
for name, command in COMMANDS.items():
    cli.command(name)(command)
accounts = typer.Typer(help="Manage who can sign in.", no_args_is_help=True)
accounts.command("add")(in_workspace(user_commands.add, create=True))
accounts.command("link")(in_workspace(user_commands.link))
accounts.command("revoke")(in_workspace(user_commands.revoke))
accounts.command("list")(in_workspace(user_commands.list_users))
cli.add_typer(accounts, name="users")


@plain_output()
def main(arguments: list[str] | None = None) -> None:
    try:
        cli(arguments, prog_name="certpri")
    except CertPriError as error:
        print_message(f"Error: {error}")
        sys.exit(BAD_INPUT if isinstance(error, InputError) else FAILED)
    except (FileExistsError, NotADirectoryError, IsADirectoryError, PermissionError) as error:
        problem = f"{error.filename} cannot be used: {error.strerror}"
        print_message(f"Error: {problem}. Name another path.")
        sys.exit(BAD_INPUT)
    except OSError as error:
        print_message(f"Error: {error}")
        sys.exit(FAILED)
