"""Holds the workspace that this process serves, and tells who a request comes from."""

from collections.abc import Mapping
from dataclasses import dataclass
from urllib.parse import unquote

from certpri_core.accounts import User
from certpri_core.errors import AccessError, InputError
from certpri_core.utils.user_text import clean_name
from certpri_core.workspace import Workspace

TOKEN_COOKIE, NAME_COOKIE = "certpri_token", "certpri_name"


@dataclass(frozen=True)
class ServerState:
    workspace: Workspace
    scheduler: str | None = None

    def identify(self, cookies: Mapping[str, str]) -> User | None:
        """Return the cookies' user. Nothing is cached, so that account changes count at once."""
        accounts = self.workspace.accounts
        if accounts.required():
            return accounts.sign_in(cookies.get(TOKEN_COOKIE, ""))
        try:
            return User(clean_name(unquote(cookies.get(NAME_COOKIE, "")), "name"), "lead")
        except InputError:
            return None


_served: list[ServerState] = []


def register(state: ServerState) -> None:
    """Keep the state where the pages can find it, as Streamlit gives its script no arguments."""
    _served[:] = [state]


def current() -> ServerState:
    if not _served:
        raise AccessError("Start the app with `certpri app`, which adds sign-in and the desk.")
    return _served[0]
