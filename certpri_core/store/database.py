"""Connections, transactions and migrations, on SQLite or PostgreSQL."""

import os
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock
from sqlalchemy import URL, Connection, Engine, create_engine, event, inspect, make_url, text
from sqlalchemy.exc import ArgumentError, DBAPIError

from certpri_core.errors import InputError, StorageError

SCHEMA_VERSION = "0003"
SQLITE_NAME = "certpri.db"
URL_VARIABLE = "CERTPRI_DATABASE_URL"
_REMOTE_MARK = "uses-postgresql"
_BUSY_SECONDS = 60
_MIGRATION_LOCK = 0x43505249
_engines: "weakref.WeakSet[Engine]" = weakref.WeakSet()


def _close_idle_connections() -> None:
    """Keep a forked child from sharing PostgreSQL's sockets, or SQLite's record of its locks."""
    for engine in list(_engines):
        engine.dispose()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_close_idle_connections)


def is_workspace(folder: Path) -> bool:
    return (folder / SQLITE_NAME).exists() or (folder / _REMOTE_MARK).exists()


class Database:
    """The store of the workspace in `folder`: its SQLite file, or the PostgreSQL at `url`."""

    def __init__(self, folder: Path, url: str | None = None) -> None:
        self.folder, self.url = folder, url
        self.engine = _postgres_engine(url, folder) if url else _sqlite_engine(folder)
        _engines.add(self.engine)
        self._sqlite = self.engine.dialect.name == "sqlite"
        # Two processes that switch a new SQLite file to WAL at once fail without waiting.
        with FileLock(folder / "setup.lock"):
            self._migrate()
        if url:
            (folder / _REMOTE_MARK).touch()

    @contextmanager
    def read(self) -> Iterator[Connection]:
        with _as_storage_error(), self.engine.connect() as connection:
            yield connection

    @contextmanager
    def snapshot(self) -> Iterator[Connection]:
        """Open a connection whose reads all see the same moment."""
        with self.read() as connection:
            if self._sqlite:
                connection.exec_driver_sql("BEGIN")
            else:
                connection.execution_options(isolation_level="REPEATABLE READ")
            yield connection

    @contextmanager
    def write(self) -> Iterator[Connection]:
        """Open a transaction, which is on disk when the block ends."""
        with self.read() as connection, connection.begin():
            if self._sqlite:
                # A transaction that starts as a reader cannot wait for the write lock later.
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection

    def close(self) -> None:
        self.engine.dispose()

    def _migrate(self) -> None:
        with self.read() as connection:
            found = None
            if inspect(connection).has_table("alembic_version"):
                found = connection.scalar(text("SELECT version_num FROM alembic_version"))
        if found == SCHEMA_VERSION:
            return
        if found is not None and found > SCHEMA_VERSION:
            raise StorageError(f"{self.folder} was written by a newer CertPri. Upgrade to open it.")

        from alembic import command, config

        settings = config.Config()
        scripts = str(Path(__file__).with_name("migrations"))
        settings.set_main_option("script_location", scripts.replace("%", "%%"))
        with self.write() as connection:
            if not self._sqlite:
                connection.execute(text(f"SELECT pg_advisory_xact_lock({_MIGRATION_LOCK})"))
            settings.attributes["connection"] = connection
            command.upgrade(settings, SCHEMA_VERSION)


@contextmanager
def _as_storage_error() -> Iterator[None]:
    try:
        yield
    except DBAPIError as error:
        cause = str(error.orig).strip().partition("\n")[0]
        if getattr(error.orig, "sqlite_errorname", "") in ("SQLITE_CORRUPT", "SQLITE_NOTADB"):
            remedy = "Restore it from a backup, and keep the damaged copy."
            raise StorageError(
                f"The workspace's certpri.db is damaged ({cause}). {remedy}"
            ) from error
        raise StorageError(f"The database refused: {cause}. This step was not saved.") from error


def _sqlite_engine(folder: Path) -> Engine:
    if (folder / _REMOTE_MARK).exists():
        raise InputError(
            f"{folder} keeps its labels in PostgreSQL. Pass --database or set {URL_VARIABLE}."
        )
    engine = create_engine(
        URL.create("sqlite", database=str(folder / SQLITE_NAME)),
        connect_args={"timeout": _BUSY_SECONDS, "isolation_level": None},
        max_overflow=-1,
    )

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _record: Any) -> None:
        # FULL syncs the log at every commit, so an acknowledged label survives a power cut.
        # On macOS only fullfsync reaches the disk.
        for pragma in ("journal_mode=WAL", "synchronous=FULL", "fullfsync=ON", "foreign_keys=ON"):
            connection.execute(f"PRAGMA {pragma}")

    return engine


def _postgres_engine(url: str, folder: Path) -> Engine:
    advice = "Use a URL such as postgresql://user:password@host/name."
    try:
        parsed = make_url(url)
    except (ArgumentError, ValueError):
        raise InputError(f"The database URL cannot be read. {advice}") from None
    if parsed.get_backend_name() not in ("postgresql", "postgres"):  # libpq takes both
        raise InputError(f"The database URL is not PostgreSQL's. {advice} SQLite needs no URL.")
    if (folder / SQLITE_NAME).exists():
        raise InputError(
            f"{folder} already keeps its labels in SQLite. Use a new workspace for PostgreSQL."
        )
    driver = parsed.drivername.partition("+")[2] or "psycopg"
    parsed = parsed.set(drivername=f"postgresql+{driver}")
    try:
        return create_engine(parsed, pool_pre_ping=True, max_overflow=40)
    except ArgumentError:
        raise InputError(f"There is no database driver {parsed.drivername!r}. {advice}") from None
    except ImportError:
        raise InputError("PostgreSQL needs an extra: pip install '.[postgres]'.") from None
