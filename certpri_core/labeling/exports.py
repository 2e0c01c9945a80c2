"""The columns and rows of each export."""

from collections.abc import Iterator
from datetime import UTC, datetime
from numbers import Integral
from typing import Any

import numpy as np

from certpri_core.datasets.prepared.dataset import Dataset
from certpri_core.errors import DamagedFile, InputError, warn_of, warning
from certpri_core.labeling.export_files import Sheet
from certpri_core.labeling.queue_report import Entry, Report
from certpri_core.labeling.verdict import Status
from certpri_core.store.score_table import from_log, order_of
from certpri_core.tasks import Task

_RANKING = "rank id predicted predicted_name confidence score gamma lipschitz refined gamma_rank"
_BUGS = "rank id predicted predicted_name label label_name confidence gamma labeler labeled_at"
_EVENTS = "event id kind label label_name labeler at note source blind seconds action_id undoes"
_MEMBERS = "rank id predicted predicted_name confidence status label label_name"
_PART = 10_000


def ranking(table: np.ndarray, dataset: Dataset, task: Task, outside: dict[int, str]) -> Sheet:
    rows = _ranking_rows(table, order_of(table), dataset, task, outside)
    return Sheet(columns_for(_RANKING, task), rows)


def listed(report: Report, indices: np.ndarray) -> Sheet:
    """Return the ranking's rows of these inputs, in this order, each with its status and label."""
    run, task = report.run, report.task

    def rows() -> Iterator[dict[str, Any]]:
        for start in range(0, len(indices), _PART):
            part = indices[start : start + _PART]
            with report.queue.rows() as stored:
                states = stored.tasks(part[report.ledger.taken[part]])
            ranked = _ranking_rows(report.table, part, run.dataset, task, run.outside)
            for index, row in zip(part.tolist(), ranked, strict=True):
                state = states.get(index)
                yield row | (verdict_cells(state, task) if state else {"status": "unlabeled"})

    return Sheet(columns_for(f"{_RANKING} status label label_name served_by", task), rows())


def bugs(report: Report, top: int | None = None) -> Sheet:
    if top is not None and not (isinstance(top, Integral) and int(top) >= 1):
        raise InputError(
            f"top is {top!r}. Use a whole number from 1, or leave it out for all bugs."
        )
    if top is None and _is_damaged(report):
        rows = _stored_rows(report, Status.BUG)
    else:
        rows = (_label_row(entry, report.task) for entry in report.bugs(top))
    return Sheet(columns_for(f"{_BUGS} labelers note", report.task), rows)


def labels(report: Report) -> Sheet:
    answered = set(Status) - {Status.UNLABELED}
    if _is_damaged(report):
        rows = _stored_rows(report, *answered)
    else:
        touched = report.find(answered, by="gamma_rank")
        rows = (_label_row(entry, report.task) for entry in report.entries(touched))
    return Sheet(columns_for(f"{_BUGS} labelers note status served served_by", report.task), rows)


def events(report: Report) -> Sheet:
    return Sheet(columns_for(_EVENTS, report.task), _event_rows(report))


def members(report: Report, indices: np.ndarray) -> Sheet:
    """List a slice's members by rank, labeled or not."""
    rows = (
        {
            "rank": entry.rank,
            "id": entry.id,
            **named("predicted", entry.predicted, report.task, entry.outside),
            "confidence": entry.confidence,
            "status": entry.status.name.lower(),
            **named("label", None if entry.state is None else entry.state.value, report.task),
        }
        for entry in report.entries(indices[np.argsort(report.table["rank"][indices])])
    )
    return Sheet(columns_for(_MEMBERS, report.task), rows)


def iso_time(seconds: float | None) -> str | None:
    if seconds is None:
        return None
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="seconds")


def columns_for(names: str, task: Task) -> list[str]:
    """A column of names is left out where the classes have none."""
    return [name for name in names.split() if task.class_names or not name.endswith("_name")]


def named(column: str, value: Any, task: Task, outside: str | None = None) -> dict[str, Any]:
    """An answer that is `outside` the classes has no index, and stands in the place of a name."""
    name = task.name_cell(value) if task.class_names else None
    return {column: value, f"{column}_name": outside or name}


def _ranking_rows(
    table: np.ndarray, order: np.ndarray, dataset: Dataset, task: Task, outside: dict[int, str]
) -> Iterator[dict[str, Any]]:
    for start in range(0, len(order), _PART):
        indices = order[start : start + _PART]
        rows = table[indices]
        records = rows["record"]
        columns = {
            "id": dataset.ids(indices),
            "gamma": from_log(records["log_gamma"]).tolist(),
            "lipschitz": from_log(records["log_lipschitz"]).tolist(),
            **{name: rows[name].tolist() for name in ("rank", "score", "gamma_rank")},
            "refined": records["refined"].tolist(),
        }
        for index, record, *values in zip(
            indices.tolist(), records, *columns.values(), strict=True
        ):
            row = dict(zip(columns, values, strict=True), confidence=task.confidence(record))
            yield row | named("predicted", task.prediction(record), task, outside.get(index))


def _is_damaged(report: Report) -> bool:
    try:
        report.run.table()
        report.run.open_dataset()
    except DamagedFile as error:
        warn_of([warning(f"{error} Until then, rank, confidence and gamma are left empty.")])
        return True
    return False


def _stored_rows(report: Report, *statuses: Status) -> Iterator[dict[str, Any]]:
    """Yield what the database alone knows of these inputs, which includes their ids."""
    indices, outside = report.ledger.with_status(*statuses), report.run.outside
    for start in range(0, len(indices), _PART):
        with report.queue.rows() as rows:
            states = rows.tasks(indices[start : start + _PART])
        for index, state in sorted(states.items()):
            if state.status in statuses:  # unless just undone
                said = named("predicted", state.predicted, report.task, outside.get(index))
                yield {"id": state.input_id} | said | verdict_cells(state, report.task)


def _label_row(entry: Entry, task: Task) -> dict[str, Any]:
    return {
        "rank": entry.gamma_rank,
        "id": entry.id,
        **named("predicted", entry.predicted, task, entry.outside),
        "confidence": entry.confidence,
        "gamma": entry.gamma,
        **verdict_cells(entry.state, task),
    }


def verdict_cells(state: Any, task: Task) -> dict[str, Any]:
    return {
        **named("label", state.value, task),
        "labeler": state.labeler,
        "labeled_at": iso_time(state.labeled_at),
        "labelers": state.opinion_count,
        "note": state.note,
        "status": Status(state.status).name.lower(),
        "served": state.position + 1,
        "served_by": state.reason,
    }


def _event_rows(report: Report) -> Iterator[dict[str, Any]]:
    with report.queue.rows() as rows:
        for event in rows.all_events():
            yield {
                **event._asdict(),
                **named("label", event.value, report.task),
                "event": event.id,
                "id": event.input_id,
                "at": iso_time(event.at),
                "undoes": event.target,
            }
