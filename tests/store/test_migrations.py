"""The released workspace, whose schema is 0001, through every migration on both databases."""

import json
import zipfile
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import MetaData, create_engine, insert, select, text

from certpri_core import Workspace
from certpri_core.store import database, schema

RELEASED = Path(__file__).parents[1] / "release" / "5067c9b.zip"


def rows_of(engine, tables):
    with engine.connect() as connection:
        return {
            table.name: connection.execute(select(table).order_by(*table.primary_key)).all()
            for table in tables
        }


@pytest.fixture
def released(tmp_path, database_url, monkeypatch):
    """Its tables and their rows. For PostgreSQL they move into a database at that schema."""
    zipfile.ZipFile(RELEASED).extractall(tmp_path)
    file, old = tmp_path / "workspace" / database.SQLITE_NAME, MetaData()
    engine = create_engine(f"sqlite:///{file}")
    old.reflect(engine)
    tables = [table for table in old.sorted_tables if table.name != "alembic_version"]
    rows = rows_of(engine, tables)
    engine.dispose()
    if database_url:
        file.unlink()
        with monkeypatch.context() as patch:
            patch.setattr(database, "SCHEMA_VERSION", "0001")
            store = database.Database(file.parent, database_url)
        with store.write() as connection:
            for table in (table for table in tables if rows[table.name]):
                connection.execute(insert(table), [row._asdict() for row in rows[table.name]])
            connection.execute(text("SELECT setval('events_id_seq', max(id)) FROM events"))
        store.close()
    return tables, rows


def test_every_released_row_survives_and_the_run_takes_spot_checks(
    released, tmp_path, database_url
):
    tables, before = released
    assert "draw" not in before["tasks"][0]._fields
    workspace = Workspace(tmp_path / "workspace", database=database_url)
    run = workspace.run("events")
    engine = run.report().run.database.engine
    assert rows_of(engine, tables) == before
    with engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), schema.metadata) == []

    expected = json.loads((tmp_path / "expected" / "facts.json").read_text("utf-8"))
    assert run.policy.goal == "bugs"
    estimate = run.report().estimate()
    # That release counted the run's unusable input as right.
    assert estimate.accuracy[1] < expected["estimate"].pop("accuracy")[1]
    for name, value in expected["estimate"].items():
        assert getattr(estimate, name) == pytest.approx(value)

    run.set_policy(goal="accuracy", random_share=0)
    while not run.report().ledger.draws:
        item = run.next_item("new")
        run.label(item.id, expected["runs"]["events"][item.id], labeler="new")
    assert run.report().estimate().picks > estimate.picks
    workspace.backup(tmp_path / "backup")
    copy = Workspace(tmp_path / "backup")
    assert copy.run("events").report().estimate() == run.report().estimate()
    copy.close()
    workspace.close()
