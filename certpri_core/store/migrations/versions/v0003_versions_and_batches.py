"""Candidates and the draws that compare them, batches, and training exports. No row changes."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("runs", sa.Column("candidates", sa.Text))
    op.add_column("tasks", sa.Column("pair_draw", sa.Text))
    op.create_table(
        "batches",
        sa.Column("id", sa.Text, primary_key=True),
        _queue(),
        *_required(sa.Text, "name", "labeler", "members"),
        *_required(sa.Boolean, "with_inputs", "blind", "withdrawn"),
        *_required(sa.Integer, "moment", "reached"),
        *_required(sa.Double, "created_at"),
    )
    op.create_table(
        "training_exports",
        sa.Column("id", sa.Integer, primary_key=True),
        _queue(),
        *_required(sa.Text, "run_name", "members"),
        *_required(sa.Boolean, "with_checks"),
        *_required(sa.Double, "created_at"),
    )


def _queue() -> sa.Column:
    key = sa.ForeignKey("queues.id", ondelete="CASCADE")
    return sa.Column("queue_id", sa.Text, key, nullable=False)


def _required(kind: type[sa.types.TypeEngine], *names: str) -> list[sa.Column]:
    return [sa.Column(name, kind, nullable=False) for name in names]
