"""Holds the workspace that this process serves, and tells who a request comes from."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from urllib.parse import unquote

from certpri_core.accounts import User
from certpri_core.errors import AccessError, InputError
from certpri_core.utils.user_text import clean_name
from certpri_core.workspace import Workspace

TOKEN_COOKIE, NAME_COOKIE = "certpri_token", "certpri_name"
SIGN_IN_COOKIE = "certpri_sign_in"  # random, so that each sign-in can end alone
COOKIES = (TOKEN_COOKIE, NAME_COOKIE, SIGN_IN_COOKIE)


@dataclass(frozen=True)
class ServerState:
    workspace: Workspace
    scheduler: str | None = None
    # An open tab goes on using the cookies that it connected with. Memory is enough to refuse
    # those, since a restart makes every tab connect anew.
    _ended: set[bytes] = field(default_factory=set)

    def end_sign_in(self, cookies: Mapping[str, str]) -> None:
        if self.identify(cookies) is not None:
            self._ended.add(_digest(cookies))

    def identify(self, cookies: Mapping[str, str]) -> User | None:
        """Return the cookies' user. Nothing is cached, so that account changes count at once."""
        if _digest(cookies) in self._ended:
            return None
        accounts = self.workspace.accounts
        if accounts.required():
            return accounts.sign_in(cookies.get(TOKEN_COOKIE, ""))
        try:
            return User(clean_name(unquote(cookies.get(NAME_COOKIE, "")), "name"), "lead")
        except InputError:
            return None


def _digest(cookies: Mapping[str, str]) -> bytes:
    values = [cookies.get(name) for name in COOKIES]
    return hashlib.sha256(repr(values).encode()).digest()


_served: list[ServerState] = []


def register(state: ServerState) -> None:
    """Keep the state where the pages can find it, as Streamlit gives its script no arguments."""
    _served[:] = [state]


def current() -> ServerState:
    if not _served:
        raise AccessError("Start the app with `certpri app`, which adds sign-in and the desk.")
    return _served[0]
