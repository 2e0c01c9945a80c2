"""`certpri users`, which manages accounts and their sign-in links."""

from typing import TYPE_CHECKING, Annotated

import typer

from certpri_core.cli.terminal import print_message, print_table

if TYPE_CHECKING:
    from certpri_core.workspace import Workspace

Name = Annotated[str, typer.Argument(metavar="NAME")]
Address = Annotated[
    str, typer.Option("--url", envvar="CERTPRI_URL", help="The address that people open.")
]
DEFAULT_ADDRESS = "http://127.0.0.1:8501"


def add(
    workspace: "Workspace",
    name: Name,
    role: Annotated[str, typer.Option(help="lead or labeler.")] = "labeler",
    url: Address = DEFAULT_ADDRESS,
) -> None:
    """Add an account and print its personal sign-in link. From then on, everyone needs one."""
    _print_link(url, workspace.accounts.add(name, role))
    if not any(user.is_lead and not user.revoked for user in workspace.accounts.users()):
        print_message("Nobody is a lead yet. Add one with --role lead.")


def link(workspace: "Workspace", name: Name, url: Address = DEFAULT_ADDRESS) -> None:
    """Print a new sign-in link. The old one stops working."""
    _print_link(url, workspace.accounts.renew(name))


def revoke(workspace: "Workspace", name: Name) -> None:
    """Sign someone out everywhere. Their labels stay."""
    workspace.accounts.revoke(name)
    print_message(f"{name} can no longer sign in.")


def list_users(workspace: "Workspace") -> None:
    """List the accounts."""
    users = workspace.accounts.users()
    rows = ([user.name, user.role, "revoked" if user.revoked else "active"] for user in users)
    print_table(["Name", "Role", "State"], rows)


def _print_link(address: str, token: str) -> None:
    print(f"{address.rstrip('/')}/sign-in?token={token}")
    print_message("Whoever has this link is signed in as that person. It is not shown again.")
