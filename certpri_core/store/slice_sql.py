"""The SQL behind slices: the members that were drawn to confirm them."""

import time
from collections.abc import Sequence
from typing import Any

from sqlalchemy import Row, insert, select

from certpri_core.store.label_sql import QueueRows
from certpri_core.store.schema import slice_samples


def add(rows: QueueRows, key: str, definition: dict[str, Any], members: list[int]) -> None:
    columns = {"key": key, "definition": definition, "members": members, "created_at": time.time()}
    rows.connection.execute(insert(slice_samples).values(queue_id=rows.queue_id, **columns))


def oldest_first(rows: QueueRows) -> Sequence[Row[Any]]:
    own = select(slice_samples).where(slice_samples.c.queue_id == rows.queue_id)
    return rows.connection.execute(own.order_by(slice_samples.c.id)).all()
