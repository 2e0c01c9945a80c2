"""The first schema."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

REFUSE_UPDATES = {
    "sqlite": [
        "CREATE TRIGGER events_append_only BEFORE UPDATE ON events "
        "BEGIN SELECT RAISE(ABORT, 'events are append-only'); END"
    ],
    "postgresql": [
        "CREATE FUNCTION refuse_event_update() RETURNS trigger LANGUAGE plpgsql AS "
        "$$ BEGIN RAISE EXCEPTION 'events are append-only'; END $$",
        "CREATE TRIGGER events_append_only BEFORE UPDATE ON events "
        "FOR EACH ROW EXECUTE FUNCTION refuse_event_update()",
    ],
}


def required(kind: Any, names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name in names.split()]


def optional(kind: Any, names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind) for name in names.split()]


def belongs_to(name: str, table: str) -> sa.Column[Any]:
    return sa.Column(
        name, sa.Text, sa.ForeignKey(f"{table}.id", ondelete="CASCADE"), nullable=False
    )


def upgrade() -> None:
    op.create_table(
        "runs",
        *required(sa.Text, "id name sources settings policy"),
        *required(sa.Boolean, "draft archived"),
        *required(sa.Double, "created_at"),
        *optional(sa.Text, "facts"),
        sa.PrimaryKeyConstraint("id"),
        sa.UniqueConstraint("name"),
    )
    op.create_table(
        "queues",
        sa.Column("id", sa.Text, primary_key=True),
        belongs_to("run_id", "runs"),
        *required(sa.Boolean, "simulated"),
        *required(sa.Integer, "revision"),
        sa.UniqueConstraint("run_id", "simulated"),
    )
    op.create_table(
        "tasks",
        belongs_to("queue_id", "queues"),
        *required(sa.Integer, "input_index position status opinion_count revision"),
        *required(sa.Text, "input_id reason"),
        *required(sa.Double, "lease_until"),
        *optional(sa.Double, "error labeled_at"),
        *optional(sa.Text, "predicted value labeler note opinions barred holder"),
        sa.PrimaryKeyConstraint("queue_id", "input_index"),
    )
    op.create_index("tasks_changed", "tasks", ["queue_id", "revision"])
    op.create_index("tasks_waiting", "tasks", ["queue_id", "barred", "position"])
    op.create_index("tasks_held", "tasks", ["queue_id", "holder"])
    op.create_table(
        "events",
        sa.Column("id", sa.Integer, primary_key=True),
        belongs_to("queue_id", "queues"),
        *required(sa.Integer, "input_index"),
        *required(sa.Text, "action_id input_id kind labeler source"),
        *required(sa.Boolean, "blind"),
        *required(sa.Double, "at"),
        *optional(sa.Double, "seconds"),
        *optional(sa.Text, "value target note"),
        sa.UniqueConstraint("queue_id", "action_id"),
    )
    op.create_index("events_of_input", "events", ["queue_id", "input_index"])
    op.create_index("events_of_labeler", "events", ["queue_id", "labeler", "id"])
    for statement in REFUSE_UPDATES[op.get_bind().dialect.name]:
        op.execute(statement)
    op.create_table(
        "jobs",
        sa.Column("id", sa.Text, primary_key=True),
        belongs_to("run_id", "runs"),
        *required(sa.Text, "kind arguments state stage host"),
        *required(sa.Integer, "done total"),
        *required(sa.Double, "heartbeat created_at"),
        *optional(sa.Double, "seconds_left pid_started"),
        *optional(sa.Integer, "pid"),
        *optional(sa.Text, "error"),
    )
    op.create_index("jobs_of_run", "jobs", ["run_id", "kind"])
    op.create_table(
        "users",
        sa.Column("name", sa.Text, primary_key=True),
        *required(sa.Text, "role"),
        *required(sa.Double, "created_at"),
        sa.Column("token_hash", sa.Text, unique=True),
    )
