"""The SQL behind histories, statistics and exports."""

from collections.abc import Iterator, Sequence
from typing import Any

from sqlalchemy import Exists, Row, Select, Text, case, func, select, type_coerce

from certpri_core.store.label_sql import QueueRows
from certpri_core.store.schema import events, tasks

_UNDOS = events.alias()


class ReportRows(QueueRows):
    """Read-only queries about one queue."""

    def own_events(
        self, labeler: str, kinds: Sequence[str], most: int, before: int | None = None
    ) -> Sequence[Row[Any]]:
        """Return a labeler's events that were not undone, newest first."""
        query = self._events(events).where(events.c.labeler == labeler, *self._standing(kinds))
        if before is not None:
            query = query.where(events.c.id < before)
        return self.connection.execute(query.order_by(events.c.id.desc()).limit(most)).all()

    def all_events(self) -> Iterator[Row[Any]]:
        query = self._events(events).order_by(events.c.id)
        yield from self.connection.execute(query.execution_options(yield_per=5000))

    def pace(
        self, kinds: Sequence[str], longest_seconds: float, only: str | None = None
    ) -> Sequence[Row[Any]]:
        """Return each labeler's count of answered inputs, mean seconds taken, and last time."""
        taken = events.c.seconds
        seconds = case((taken > longest_seconds, longest_seconds), else_=taken)
        query = self._events(
            events.c.labeler,
            func.count(events.c.input_index.distinct()).label("labels"),
            func.avg(seconds).label("seconds"),
            func.max(events.c.at).label("last"),
        ).where(*self._standing(kinds))
        if only is not None:
            query = query.where(events.c.labeler == only)
        return self.connection.execute(query.group_by(events.c.labeler)).all()

    def values_since(self, revision: int) -> Iterator[Sequence[Row[Any]]]:
        """Yield the labels of the inputs that changed after `revision`, a part at a time."""
        query = self._tasks(*tasks.c["input_index", "revision", "value"])
        with self.connection.execute(query.where(tasks.c.revision > revision)) as result:
            yield from result.partitions(5000)

    def with_source(self, source: str) -> Sequence[int]:
        """Return the inputs that have an event from this source."""
        query = self._events(events.c.input_index).where(events.c.source == source)
        return self.connection.scalars(query.distinct()).all()

    def shared_opinions(self) -> Sequence[dict[str, Any]]:
        query = self._tasks(tasks.c.opinions).where(tasks.c.opinion_count > 1)
        return self.connection.scalars(query).all()

    def answered(self, least: int = 1) -> Sequence[int]:
        return self.connection.scalars(self._indices(tasks.c.opinion_count >= least)).all()

    def confusions(self, status: int, most: int) -> Sequence[Row[Any]]:
        count = func.count().label("inputs")
        query = self._tasks(tasks.c.predicted, tasks.c.value, count).where(
            tasks.c.status == status, tasks.c.predicted.is_not(None), tasks.c.value.is_not(None)
        )
        query = query.group_by(tasks.c.predicted, tasks.c.value)
        query = query.order_by(count.desc(), tasks.c.predicted, tasks.c.value)
        return self.connection.execute(query.limit(most)).all()

    def label_pairs(self) -> Sequence[Any]:
        """Return each prediction and label that occur together, and on how many inputs."""
        query = self._tasks(tasks.c.predicted, tasks.c.value, func.count())
        query = query.where(tasks.c.value.is_not(None))
        return self.connection.execute(query.group_by(tasks.c.predicted, tasks.c.value)).all()

    def confused(self, predicted: int, label: int, most: int) -> Sequence[int]:
        query = self._indices(tasks.c.predicted == predicted, tasks.c.value == label)
        return self.connection.scalars(query.limit(most)).all()

    def values_of(self, status: int) -> dict[int, Any]:
        query = self._tasks(tasks.c.input_index, tasks.c.value).where(tasks.c.status == status)
        return {row.input_index: row.value for row in self.connection.execute(query)}

    def without_label(self, status: int) -> Sequence[int]:
        query = self._indices(tasks.c.status == status, tasks.c.value.is_(None))
        return self.connection.scalars(query).all()

    def settled_as(self, class_index: int, most: int) -> Sequence[int]:
        """Return inputs whose label is or holds this class, and that await no further label."""
        text = type_coerce(tasks.c.value, Text)
        listed = func.replace(func.replace(text, "[", " "), "]", ",", type_=Text)
        has_class = (text == str(class_index)) | listed.contains(f" {class_index},")
        query = self._indices(has_class, tasks.c.barred.is_(None))
        # Those on which the model and a person agree come first: they are the typical ones.
        return self.connection.scalars(query.order_by(tasks.c.status).limit(most)).all()

    def desk_answers(self, kinds: Sequence[str], quick_seconds: float) -> Sequence[Row[Any]]:
        """Count the desk's standing answers by labeler, blindness, kind, label and prediction."""
        what = (*events.c["labeler", "blind", "kind", "value"], tasks.c.predicted)
        quick = func.count(case((events.c.seconds < quick_seconds, 1))).label("quick")
        query = self._events(*what, func.count().label("answers"), quick).where(
            tasks.c.queue_id == self.queue_id,
            tasks.c.input_index == events.c.input_index,
            events.c.source == "desk",
            *self._standing(kinds),
        )
        return self.connection.execute(query.group_by(*what)).all()

    def count_awaiting_second(self) -> int:
        return self._count(tasks.c.barred.is_not(None), tasks.c.opinion_count > 0)

    def count_held(self, now: float, but: str | None = None) -> int:
        # Every name sorts after "", and a comparison lets the index pass over the nulls.
        return self._count(tasks.c.holder > "", tasks.c.holder != but, tasks.c.lease_until >= now)

    def imported(self, prefix: str, length: int) -> Sequence[Any]:
        """Count imported events by labeler, and by the first `length` letters of their ids."""
        own = self._events(
            func.substr(events.c.action_id, 1, length).label("start"),
            *events.c["id", "action_id", "labeler", "at"],
            case((self._undone(), 0), else_=1).label("stands"),
        )
        found = own.where(*_imported(prefix)).subquery().c
        query = select(
            *found["start", "labeler"],
            func.min(found.id).label("first"),
            func.min(found.at).label("at"),
            func.count().label("labels"),
            func.sum(found.stands).label("standing"),
        )
        query = query.group_by(*found["start", "labeler"]).order_by("first")
        return self.connection.execute(query).all()

    def action_id(self, event: int) -> str:
        query = self._events(events.c.action_id).where(events.c.id == event)
        return self.connection.scalars(query).one()

    def standing_imported(self, prefix: str) -> Sequence[Any]:
        """Return the imported events whose ids start with `prefix`, unless they were undone."""
        query = self._events(*events.c["input_index", "labeler", "action_id"])
        query = query.where(*_imported(prefix), ~self._undone())
        return self.connection.execute(query.order_by(events.c.id)).all()

    def untouched(self, reason: str, kinds: Sequence[str]) -> Sequence[int]:
        """Return inputs served for `reason` that nobody holds, and that have no standing event."""
        standing = self._events(events.c.id).where(
            events.c.input_index == tasks.c.input_index, *self._standing(kinds)
        )
        query = self._indices(
            tasks.c.reason == reason, tasks.c.holder.is_(None), ~standing.exists()
        )
        return self.connection.scalars(query).all()

    def _standing(self, kinds: Sequence[str]) -> tuple[Any, Any]:
        return events.c.kind.in_(kinds), ~self._undone()

    def _undone(self) -> Exists:
        # NOT IN would take PostgreSQL quadratic time once the undos outgrow its working memory.
        undo = select(_UNDOS.c.id).where(_UNDOS.c.queue_id == self.queue_id)
        return undo.where(_UNDOS.c.target == events.c.action_id).exists()

    def _count(self, *conditions: Any) -> int:
        return self.connection.scalar(self._tasks(func.count()).where(*conditions)) or 0

    def _indices(self, *conditions: Any) -> Select[Any]:
        return self._tasks(tasks.c.input_index).where(*conditions)

    def _tasks(self, *columns: Any) -> Select[Any]:
        return select(*columns).where(tasks.c.queue_id == self.queue_id)

    def _events(self, *columns: Any) -> Select[Any]:
        return select(*columns).where(events.c.queue_id == self.queue_id)


def _imported(prefix: str) -> tuple[Any, Any]:
    return events.c.source == "import", events.c.action_id.startswith(prefix, autoescape=True)
