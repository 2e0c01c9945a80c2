"""The retest, which judges a new version of the model by a run's labels."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from certpri_core.errors import warning
from certpri_core.labeling.export_files import Sheet
from certpri_core.labeling.queue_report import Entry, Report
from certpri_core.labeling.verdict import Status
from certpri_core.tasks import Task, Value
from certpri_core.utils.phrases import counted

_COLUMNS = ["id", "outcome", "label", "predicted_before", "predicted_now"]
_OUTCOMES = {  # by whether the old version was wrong, and whether the new one is
    (True, False): "fixed",
    (True, True): "remaining",
    (False, True): "new",
    (False, False): "still right",
    (True, None): "unknown",
}


@dataclass(frozen=True)
class VersionCheck:
    """The result of a retest. Each list holds the ids of labeled inputs.

    Attributes:
        model: The name of the new version.
        fixed: The bugs that the new version gets right.
        remaining: The bugs that it gets wrong too.
        new: The passes that it gets wrong.
        still_right: The passes that it gets right too.
        sheet: A row for each input, with its label, both predictions and the outcome.
        unknown: The bugs that were only marked wrong, and whose prediction has changed.
        notes: How the new version was read, and any warnings.
        uncovered: The inputs that were labeled after the retest began, which no other list holds.
    """

    model: str
    fixed: list[str]
    remaining: list[str]
    new: list[str]
    still_right: list[str]
    sheet: Sheet
    unknown: list[str]
    notes: list[str] = field(default_factory=list)
    uncovered: list[str] = field(default_factory=list)

    @property
    def caveat(self) -> str:
        """A sentence that says what these counts cannot show."""
        return (
            "These counts cannot show which version is more accurate: the old version's queue "
            "chose the labels, so even a worse model fixes many, and most new bugs have no label."
        )

    @property
    def outdated_text(self) -> str:
        """A sentence that counts the `uncovered` inputs, or nothing if there are none."""
        if not self.uncovered:
            return ""
        count = counted(len(self.uncovered), "input")
        return f"This retest is outdated: it does not cover the {count} labeled since it ran."

    @property
    def unknown_text(self) -> str:
        """A sentence that counts the `unknown` inputs, or nothing if there are none."""
        if not self.unknown:
            return ""
        return (
            f"Unknown: {counted(len(self.unknown), 'bug')} with a new prediction and no label to "
            "judge it by. Name the right answers on the Review page."
        )


def judge_retest(
    model: str, report: Report, indices: np.ndarray, predicted: np.ndarray, notes: Sequence[str]
) -> VersionCheck:
    """Judge the predictions for `indices` by the labels as they stand in `report`."""
    task, rows = report.task, []
    for entry, stored in zip(report.entries(indices), predicted, strict=True):
        if entry.status in (Status.PASS, Status.BUG):
            now = task.known(stored)
            outcome = _OUTCOMES[entry.status == Status.BUG, _is_wrong(task, entry, now)]
            cells = entry.id, outcome, entry.state.value, entry.predicted, now
            rows.append(dict(zip(_COLUMNS, cells, strict=True)))
    fixed, remaining, new, still_right, unknown = (
        [str(row["id"]) for row in rows if row["outcome"] == outcome]
        for outcome in _OUTCOMES.values()
    )
    later = np.setdiff1d(report.ledger.with_status(Status.PASS, Status.BUG), indices)
    sheet, uncovered = Sheet(_COLUMNS, rows), report.run.dataset.ids(later)
    check = VersionCheck(
        model, fixed, remaining, new, still_right, sheet, unknown, list(notes), uncovered
    )
    return replace(check, notes=[*notes, warning(check.outdated_text)]) if uncovered else check


def _is_wrong(task: Task, entry: Entry, now: Value | None) -> bool | None:
    """Return whether the new prediction is wrong, or None if only a label could tell."""
    if entry.state.value is not None:
        return task.differ(now, entry.state.value)
    if now is None or (entry.predicted is not None and not task.differ(now, entry.predicted)):
        return True
    return None
