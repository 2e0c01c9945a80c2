"""The SQL for accounts."""

import time
from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, Row, insert, select, update
from sqlalchemy.exc import IntegrityError

from certpri_core.errors import InputError
from certpri_core.store.schema import queues, tasks, users


def add(connection: Connection, name: str, role: str, token_hash: str) -> None:
    row = {"name": name, "role": role, "token_hash": token_hash, "created_at": time.time()}
    try:
        connection.execute(insert(users).values(row))
    except IntegrityError:
        raise InputError(
            f"{name!r} has an account already. `certpri users link` makes a new link for it."
        ) from None


def change(connection: Connection, name: str, **columns: Any) -> None:
    if not connection.execute(update(users).where(users.c.name == name).values(columns)).rowcount:
        raise InputError(f"There is no account named {name!r}. See `certpri users list`.")


def free_inputs(connection: Connection, name: str) -> None:
    """End this person's leases in every run. Naming the queues lets the index find them."""
    held = tasks.c.queue_id.in_(select(queues.c.id)), tasks.c.holder == name
    connection.execute(update(tasks).where(*held).values(holder=None, lease_until=0.0))


def by_token_hash(connection: Connection, token_hash: str) -> Row[Any] | None:
    return connection.execute(select(users).where(users.c.token_hash == token_hash)).first()


def all_users(connection: Connection) -> Sequence[Row[Any]]:
    return connection.execute(select(users).order_by(users.c.name)).all()


def any_exist(connection: Connection) -> bool:
    return connection.scalar(select(users.c.name).limit(1)) is not None
