"""The SQL for runs."""

import time
import uuid
from collections.abc import Mapping, Sequence
from typing import Any

from sqlalchemy import Connection, Row, delete, insert, select, update
from sqlalchemy.exc import IntegrityError

from certpri_core.errors import InputError, NoSuchRun
from certpri_core.store.job_sql import DONE
from certpri_core.store.schema import jobs, queues, runs, slice_samples, tasks


def add(connection: Connection, run_id: str, **columns: Any) -> None:
    row = {"id": run_id, "archived": False, "created_at": time.time(), **columns}
    _execute_naming(connection, insert(runs).values(row), columns["name"])
    for simulated in (False, True):
        _add_queue(connection, run_id, simulated)


def get(connection: Connection, run_id: str) -> Row[Any]:
    row = connection.execute(select(runs).where(runs.c.id == run_id)).first()
    if row is None:
        raise NoSuchRun
    return row


def id_of(connection: Connection, name_or_id: str) -> str | None:
    for column in (runs.c.id, runs.c.name):
        if found := connection.scalar(select(runs.c.id).where(column == name_or_id)):
            return found
    return None


def newest_first(connection: Connection) -> Sequence[Any]:
    query = select(*runs.c["id", "name", "archived", "sources"]).order_by(runs.c.created_at.desc())
    return connection.execute(query).all()


def parents(connection: Connection) -> dict[str, str | None]:
    """Return, oldest first, each run's id with that of the run that it took its labels from."""
    rows = newest_first(connection)[::-1]
    return {row.id: row.sources.get("labels_from", {}).get("run") for row in rows}


def relatives(connection: Connection, run_id: str) -> list[str]:
    """Return the runs that go back to the same first version as this one, itself included."""
    roots: dict[str | None, str] = {}
    for own, parent in parents(connection).items():
        roots[own] = roots.get(parent, parent or own)
    return [own for own in roots if own and roots[own] == roots.get(run_id)]


def change(connection: Connection, run_id: str, **columns: Any) -> None:
    statement = update(runs).where(runs.c.id == run_id).values(columns)
    _execute_naming(connection, statement, columns.get("name"))


def lock(connection: Connection, run_id: str) -> None:
    """Hold the run's row until the transaction ends. SQLite's writer holds everything already."""
    connection.execute(select(runs.c.id).where(runs.c.id == run_id).with_for_update())


def remove(connection: Connection, run_id: str) -> None:
    connection.execute(delete(runs).where(runs.c.id == run_id))


def queue_id(connection: Connection, run_id: str, simulated: bool) -> str:
    query = select(queues.c.id).where(queues.c.run_id == run_id, queues.c.simulated == simulated)
    if (found := connection.scalar(query)) is None:
        raise NoSuchRun
    return found


def served(connection: Connection, run_id: str, most: int | None = None) -> Sequence[Row[Any]]:
    """Return the index, id and prediction that the served inputs had when they were served."""
    query = select(*tasks.c["input_index", "input_id", "predicted"]).join(queues)
    return connection.execute(query.where(queues.c.run_id == run_id).limit(most)).all()


def was_scored(connection: Connection, run_id: str) -> bool:
    done = jobs.c.run_id == run_id, jobs.c.kind == "score", jobs.c.state == DONE
    return connection.scalar(select(jobs.c.id).where(*done).limit(1)) is not None


def rename_attributes(
    connection: Connection, run_id: str, source: str, renamed: Mapping[str, str]
) -> None:
    """Rename attributes of one source in the rules of a run's confirmations."""
    query = select(*slice_samples.c["id", "definition"]).join(queues)
    for number, definition in connection.execute(query.where(queues.c.run_id == run_id)).all():
        rule = [
            [own, renamed.get(name, name) if own == source else name, *rest]
            for own, name, *rest in definition["rule"]
        ]
        statement = update(slice_samples).where(slice_samples.c.id == number)
        connection.execute(statement.values(definition=definition | {"rule": rule}))


def clear_simulated(connection: Connection, run_id: str) -> None:
    connection.execute(delete(queues).where(queues.c.run_id == run_id, queues.c.simulated))
    _add_queue(connection, run_id, simulated=True)


def name_taken(name: str | None) -> InputError:
    return InputError(f"A run named {name!r} exists already. Choose another name.")


def _add_queue(connection: Connection, run_id: str, simulated: bool) -> None:
    row = {"id": uuid.uuid4().hex, "run_id": run_id, "simulated": simulated, "revision": 0}
    connection.execute(insert(queues).values(row))


def _execute_naming(connection: Connection, statement: Any, name: str | None) -> None:
    try:
        connection.execute(statement)
    except IntegrityError:
        raise name_taken(name) from None
