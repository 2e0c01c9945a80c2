"""Accounts, their sign-in tokens, and what each role may do."""

import hashlib
import secrets
from dataclasses import dataclass
from typing import Any

from certpri_core.errors import AccessError, InputError
from certpri_core.store import user_sql
from certpri_core.store.database import Database
from certpri_core.utils.user_text import clean_name

ROLES = ("lead", "labeler")


@dataclass(frozen=True)
class User:
    name: str
    role: str
    revoked: bool = False

    @property
    def is_lead(self) -> bool:
        return self.role == "lead"


def require_lead(user: User | None) -> None:
    """Refuse a labeler. No user means a script, which has the workspace's files anyway."""
    if user is not None and not user.is_lead:
        raise AccessError("Only a lead can do this. You are signed in as a labeler.")


def require_trust(options: dict[str, Any]) -> None:
    """Refuse a browser user's model unless they confirmed it, since any format can carry code."""
    if not options.get("trust_code"):
        raise InputError(
            "A model file can run code on the server. Confirm that you trust this one."
        )


class Accounts:
    def __init__(self, database: Database) -> None:
        self._database = database

    def add(self, name: str, role: str) -> str:
        """Add a "lead" or a "labeler", and return their sign-in token, which is shown only once.

        >>> workspace.accounts.sign_in(workspace.accounts.add("ana", "labeler")).role
        'labeler'
        """
        if role not in ROLES:
            raise InputError(f"The role is {role!r}. Use one of: {', '.join(ROLES)}.")
        token = secrets.token_urlsafe(32)
        with self._database.write() as connection:
            user_sql.add(connection, clean_name(name, "name"), role, _hash(token))
        return token

    def renew(self, name: str) -> str:
        """Return a new token for `name`. The old one stops working."""
        token = secrets.token_urlsafe(32)
        self._set_hash(name, _hash(token))
        return token

    def revoke(self, name: str) -> None:
        """End `name`'s sign-in, and give the inputs that they hold to the other labelers."""
        self._set_hash(name, None)
        with self._database.write() as connection:
            user_sql.free_inputs(connection, clean_name(name, "name"))

    def users(self) -> list[User]:
        with self._database.read() as connection:
            rows = user_sql.all_users(connection)
        return [User(row.name, row.role, row.token_hash is None) for row in rows]

    def required(self) -> bool:
        """Return whether people must sign in. They still must if every account is revoked."""
        with self._database.read() as connection:
            return user_sql.any_exist(connection)

    def sign_in(self, token: str) -> User | None:
        with self._database.read() as connection:
            row = user_sql.by_token_hash(connection, _hash(token))
        return None if row is None else User(row.name, row.role)

    def _set_hash(self, name: str, token_hash: str | None) -> None:
        with self._database.write() as connection:
            user_sql.change(connection, clean_name(name, "name"), token_hash=token_hash)


def _hash(token: str) -> str:
    # 256 random bits cannot be guessed, so a slow hash would add nothing.
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()
