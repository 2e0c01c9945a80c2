"""A consistent copy of a workspace, made while people label."""

import shutil
import tempfile
from pathlib import Path

from sqlalchemy import insert, select, update

from certpri_core.errors import InputError
from certpri_core.store import job_sql, run_sql, schema
from certpri_core.store.database import Database
from certpri_core.store.run_files import RunFiles


def back_up(database: Database, target: Path) -> None:
    """Write `target`, always a SQLite workspace. It appears whole or not at all."""
    if target.exists():
        raise InputError(f"{target} exists already. Name a new folder for the backup.")
    if target.resolve().is_relative_to(database.folder):
        raise InputError(f"{target} is inside the workspace. Name a folder outside it.")
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=target.parent, prefix=".backup-") as scratch:
        draft = Path(scratch, "workspace")
        draft.mkdir()
        for run_id in _copy_rows(database, draft):
            RunFiles(database.folder, run_id).copy_to(RunFiles(draft, run_id))
        shutil.move(draft, target)


def _copy_rows(database: Database, folder: Path) -> list[str]:
    copy = Database(folder)
    try:
        with database.snapshot() as source, copy.write() as destination:
            for table in schema.metadata.sorted_tables:
                result = source.execute(select(table).execution_options(yield_per=5000))
                for rows in result.mappings().partitions():
                    destination.execute(insert(table), [dict(row) for row in rows])
            running = update(schema.jobs).where(schema.jobs.c.state == job_sql.RUNNING)
            error = "It was still running when this backup was made."
            destination.execute(running.values(state=job_sql.FAILED, error=error))
            return [row.id for row in run_sql.newest_first(source)]
    finally:
        copy.close()
