"""The tables. A change here needs a migration in migrations/versions."""

import json
from typing import Any

from sqlalchemy import Column, Dialect, ForeignKey, Index, MetaData, Table, UniqueConstraint
from sqlalchemy.types import Boolean, Double, Integer, Text, TypeDecorator


class Json(TypeDecorator[Any]):
    """JSON kept as text, which both databases can compare and group."""

    impl = Text
    cache_ok = True

    def process_bind_param(self, value: Any, dialect: Dialect) -> str | None:
        return None if value is None else json.dumps(value)

    def process_result_value(self, value: str | None, dialect: Dialect) -> Any:
        return None if value is None else json.loads(value)


metadata = MetaData()

runs = Table(
    "runs",
    metadata,
    Column("id", Text, primary_key=True),  # random, so a late label never meets a reused id
    Column("name", Text, nullable=False, unique=True),
    Column("draft", Boolean, nullable=False),
    Column("archived", Boolean, nullable=False),
    Column("sources", Json, nullable=False),
    Column("settings", Json, nullable=False),
    Column("policy", Json, nullable=False),
    Column("facts", Json),  # null until the model and the data have been loaded
    Column("created_at", Double, nullable=False),
    Column("candidates", Json),  # the fields of each `candidate_files.Candidate`
)

# A run has one queue for people, and another for simulated labels.
queues = Table(
    "queues",
    metadata,
    Column("id", Text, primary_key=True),
    Column("run_id", ForeignKey("runs.id", ondelete="CASCADE"), nullable=False),
    Column("simulated", Boolean, nullable=False),
    Column("revision", Integer, nullable=False),
    UniqueConstraint("run_id", "simulated"),
)

# An input gets its row when it is first served. Its verdict is derived from its events.
tasks = Table(
    "tasks",
    metadata,
    Column("queue_id", ForeignKey("queues.id", ondelete="CASCADE"), primary_key=True),
    Column("input_index", Integer, primary_key=True, autoincrement=False),
    Column("input_id", Text, nullable=False),
    Column("position", Integer, nullable=False),  # in serving order, from 0
    Column("reason", Text, nullable=False),
    Column("predicted", Json),  # null where the model gave NaN
    Column("status", Integer, nullable=False),
    Column("value", Json),
    Column("error", Double),
    Column("labeler", Text),
    Column("labeled_at", Double),
    Column("note", Text),
    Column("opinions", Json),  # each labeler's standing answer
    Column("opinion_count", Integer, nullable=False),
    Column("barred", Json),  # who may not be served it; null when it needs nobody
    Column("holder", Text),
    Column("lease_until", Double, nullable=False),
    Column("revision", Integer, nullable=False),
    Column("draw", Json),  # for a spot check, the fields of `metrics.evidence.Draw`
    Column("pair_draw", Json),  # for a disagreement between versions, those of `PairDraw`
    Index("tasks_changed", "queue_id", "revision"),
    Index("tasks_waiting", "queue_id", "barred", "position"),
    Index("tasks_held", "queue_id", "holder"),
)

# Append-only: a trigger refuses updates, and rows leave only with their run.
events = Table(
    "events",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("queue_id", ForeignKey("queues.id", ondelete="CASCADE"), nullable=False),
    Column("action_id", Text, nullable=False),
    Column("input_index", Integer, nullable=False),
    Column("input_id", Text, nullable=False),
    Column("kind", Text, nullable=False),
    Column("value", Json),
    Column("target", Text),  # the action that an undo takes back
    Column("note", Text),
    Column("labeler", Text, nullable=False),
    Column("source", Text, nullable=False),
    Column("blind", Boolean, nullable=False),
    Column("seconds", Double),
    Column("at", Double, nullable=False),
    UniqueConstraint("queue_id", "action_id"),
    Index("events_of_input", "queue_id", "input_index"),
    Index("events_of_labeler", "queue_id", "labeler", "id"),
    Index("events_undoing", "queue_id", "target"),
)

# Each row is one confirmation: the members of a slice that were drawn at random.
slice_samples = Table(
    "slice_samples",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("queue_id", ForeignKey("queues.id", ondelete="CASCADE"), nullable=False),
    Column("key", Text, nullable=False),
    Column("definition", Json, nullable=False),
    Column("members", Json, nullable=False),
    Column("created_at", Double, nullable=False),
    Index("samples_of_slice", "queue_id", "key"),
)

# A batch holds its inputs by leases without an end. See `labeling.batch_records.BatchRecord`.
batches = Table(
    "batches",
    metadata,
    Column("id", Text, primary_key=True),
    Column("queue_id", ForeignKey("queues.id", ondelete="CASCADE"), nullable=False),
    Column("name", Text, nullable=False),
    Column("labeler", Text, nullable=False),
    Column("members", Json, nullable=False),
    Column("with_inputs", Boolean, nullable=False),
    Column("blind", Boolean, nullable=False),
    Column("withdrawn", Boolean, nullable=False),
    Column("moment", Integer, nullable=False),
    Column("reached", Integer, nullable=False),
    Column("created_at", Double, nullable=False),
)

# Each row lists the inputs of a training set, which a later version may have learned by heart.
training_exports = Table(
    "training_exports",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("queue_id", ForeignKey("queues.id", ondelete="CASCADE"), nullable=False),
    Column("run_name", Text, nullable=False),
    Column("members", Json, nullable=False),  # ids, since the runs of other versions read them too
    Column("with_checks", Boolean, nullable=False),
    Column("created_at", Double, nullable=False),
)

jobs = Table(
    "jobs",
    metadata,
    Column("id", Text, primary_key=True),
    Column("run_id", ForeignKey("runs.id", ondelete="CASCADE"), nullable=False),
    Column("kind", Text, nullable=False),
    Column("arguments", Json, nullable=False),
    Column("state", Text, nullable=False),
    Column("stage", Text, nullable=False),
    Column("done", Integer, nullable=False),
    Column("total", Integer, nullable=False),
    Column("seconds_left", Double),
    Column("error", Text),
    Column("host", Text, nullable=False),
    Column("pid", Integer),
    Column("pid_started", Double),
    Column("heartbeat", Double, nullable=False),
    Column("created_at", Double, nullable=False),
    Index("jobs_of_run", "run_id", "kind"),
)

users = Table(
    "users",
    metadata,
    Column("name", Text, primary_key=True),
    Column("role", Text, nullable=False),
    Column("token_hash", Text, unique=True),  # null once revoked
    Column("created_at", Double, nullable=False),
)
