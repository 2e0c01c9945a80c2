"""`certpri users`: accounts and their sign-in links."""

from typing import Annotated

import typer

from certpri_core.cli.options import DEFAULT_WORKSPACE, DatabaseUrl, Folder, existing_workspace
from certpri_core.cli.output import print_table, remark

commands = typer.Typer(help="Manage who can sign in.", no_args_is_help=True)

Name = Annotated[str, typer.Argument(metavar="NAME")]
Address = Annotated[
    str, typer.Option("--url", envvar="CERTPRI_URL", help="The address that people open.")
]
DEFAULT_ADDRESS = "http://127.0.0.1:8501"


@commands.command()
def add(
    name: Name,
    role: Annotated[str, typer.Option(help="lead or labeler.")] = "labeler",
    url: Address = DEFAULT_ADDRESS,
    workspace: Folder = DEFAULT_WORKSPACE,
    database: DatabaseUrl = None,
) -> None:
    """Add an account and print its personal sign-in link. From then on, everyone needs one."""
    from certpri_core.workspace import Workspace

    accounts = Workspace(workspace, database=database).accounts
    _print_link(url, accounts.add(name, role))
    if not any(user.is_lead and not user.revoked for user in accounts.users()):
        remark("Nobody is a lead yet. Add one with --role lead.")


@commands.command()
def link(
    name: Name,
    url: Address = DEFAULT_ADDRESS,
    workspace: Folder = DEFAULT_WORKSPACE,
    database: DatabaseUrl = None,
) -> None:
    """Print a new sign-in link. The old one stops working."""
    _print_link(url, existing_workspace(workspace, database).accounts.renew(name))


@commands.command()
def revoke(name: Name, workspace: Folder = DEFAULT_WORKSPACE, database: DatabaseUrl = None) -> None:
    """Sign someone out everywhere. Their labels stay."""
    existing_workspace(workspace, database).accounts.revoke(name)
    remark(f"{name} can no longer sign in.")


@commands.command("list")
def list_users(workspace: Folder = DEFAULT_WORKSPACE, database: DatabaseUrl = None) -> None:
    """List the accounts."""
    users = existing_workspace(workspace, database).accounts.users()
    rows = ([user.name, user.role, "revoked" if user.revoked else "active"] for user in users)
    print_table(["Name", "Role", "State"], rows)


def _print_link(address: str, token: str) -> None:
    print(f"{address.rstrip('/')}/sign-in?token={token}")
    remark("Whoever has this link is signed in as that person. It is not shown again.")
