"""A new model version, judged by a run's labels."""

from dataclasses import dataclass

import numpy as np

from certpri_core.labeling.export_files import Sheet
from certpri_core.labeling.report import Entry, Report
from certpri_core.labeling.verdict import Status
from certpri_core.tasks import Task, Value

_OUTCOMES = {
    (True, False): "fixed",
    (True, True): "remaining",
    (False, True): "new",
    (False, False): "still right",
    (True, None): "unknown",
}


@dataclass(frozen=True)
class VersionCheck:
    """The ids of the labeled inputs, by what became of them."""

    model: str
    fixed: list[str]
    remaining: list[str]
    new: list[str]
    still_right: list[str]
    sheet: Sheet
    unknown: list[str]  # bugs without a label, for which the new version says something else


def judge(model: str, report: Report, indices: np.ndarray, predicted: np.ndarray) -> VersionCheck:
    task, rows = report.task, []
    for entry, stored in zip(report.entries(indices), predicted, strict=True):
        if entry.status in (Status.PASS, Status.BUG):
            now = task.known(stored)
            outcome = _OUTCOMES[entry.status == Status.BUG, _is_wrong(task, entry, now)]
            rows.append(
                {
                    "id": entry.id,
                    "outcome": outcome,
                    "label": entry.state.value,
                    "predicted_before": entry.predicted,
                    "predicted_now": now,
                }
            )
    fixed, remaining, new, still_right, unknown = (
        [str(row["id"]) for row in rows if row["outcome"] == outcome]
        for outcome in _OUTCOMES.values()
    )
    columns = ["id", "outcome", "label", "predicted_before", "predicted_now"]
    return VersionCheck(model, fixed, remaining, new, still_right, Sheet(columns, rows), unknown)


def _is_wrong(task: Task, entry: Entry, now: Value | None) -> bool | None:
    if entry.state.value is not None:
        return task.differ(now, entry.state.value)
    unchanged = now is None or (
        entry.predicted is not None and not task.differ(now, entry.predicted)
    )
    return unchanged or None
