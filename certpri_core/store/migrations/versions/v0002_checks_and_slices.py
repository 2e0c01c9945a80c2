"""How each check was drawn, the samples that confirm slices, and an index. No row changes."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("tasks", sa.Column("draw", sa.Text))
    op.create_table(
        "slice_samples",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column(
            "queue_id", sa.Text, sa.ForeignKey("queues.id", ondelete="CASCADE"), nullable=False
        ),
        *(sa.Column(name, sa.Text, nullable=False) for name in ("key", "definition", "members")),
        sa.Column("created_at", sa.Double, nullable=False),
    )
    op.create_index("samples_of_slice", "slice_samples", ["queue_id", "key"])
    op.create_index("events_undoing", "events", ["queue_id", "target"])
