"""The line of runs that handed their labels on to each other, and the bugs that outlived them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from certpri_core.analysis.estimates.dashboard_figures import Answers
from certpri_core.labeling.carry.summary import OTHER_CONTENT
from certpri_core.labeling.open_run import OpenRun
from certpri_core.labeling.queue_report import Report
from certpri_core.labeling.verdict import Status
from certpri_core.store import run_sql


@dataclass(frozen=True)
class Version:
    """One run in a line of versions.

    Attributes:
        name: The run's name.
        run_id: Its id.
        parent: The name of the run that its labels came from, if that still exists.
        accuracy: Its accuracy as (low, value, high), or None without an estimate.
        labeled: The number of its passes and bugs.
        bugs: The number of its known bugs.
        fixed: The number of the parent's bugs that are passes here.
        still_open: By the id of each bug that the parent has too, the first version that had it.
    """

    name: str
    run_id: str
    parent: str | None
    accuracy: tuple[float, float, float] | None
    labeled: int
    bugs: int
    fixed: int
    still_open: dict[str, str]

    def cells(self) -> dict[str, str]:
        """Return its row in a table of versions, by the columns' headings."""
        low, value, high = (f"{share:.1%}" for share in self.accuracy or (0, 0, 0))
        accuracy = value if low == high else f"{value} ({low} to {high})"
        since = {"Still open": len(self.still_open), "Fixed": self.fixed}
        since["Newly found"] = self.bugs - len(self.still_open)
        return {
            "Version": self.name,
            "Labels from": self.parent or "–",
            "Accuracy": accuracy if self.accuracy else "no estimate",
            "Labeled": f"{self.labeled:,}",
            "Bugs": f"{self.bugs:,}",
        } | {name: f"{count:,}" if self.parent else "–" for name, count in since.items()}


def line_of(run: OpenRun, open_run: Callable[[str], OpenRun]) -> list[Version]:
    """Return the run with its ancestors and descendants, oldest first, as far as they are open."""
    with run.database.read() as connection:
        parents = run_sql.parents(connection)

    def ancestry(run_id: str | None) -> list[str]:
        found = []
        while run_id in parents:
            found.append(run_id := str(run_id))
            run_id = parents[run_id]
        return found

    own, versions = set(ancestry(run.id)), dict[str, tuple[Version, dict[str, str]]]()
    for each in parents:
        if (each in own or run.id in ancestry(each)) and open_run(each).is_open:
            parent, bugs = versions.get(parents[each] or "") or (None, dict[str, str]())
            versions[each] = _version(Report(open_run(each).queue()), parent, bugs)
    return [version for version, _ in versions.values()]


def _version(
    report: Report, parent: Version | None, earlier: dict[str, str]
) -> tuple[Version, dict[str, str]]:
    """Also return, by the id of each of its bugs, the first version that had it."""
    row, status, dataset = report.run.row(), report.ledger.status, report.run.dataset
    name, same = row.name, np.flatnonzero(status)
    if OTHER_CONTENT in row.sources.get("labels_from", {}).get("carried", {}).get("left", ()):
        with report.queue.rows() as rows:  # there, an id alone does not make the same input
            same = np.array(rows.with_source("carried"), int)
    passes, bugs = (dataset.ids(same[status[same] == s]) for s in (Status.PASS, Status.BUG))
    still_open = {each: earlier[each] for each in bugs if each in earlier}
    estimate, done = Answers(report).estimate, report.progress
    version = Version(
        name=name,
        run_id=report.run.id,
        parent=parent.name if parent else None,
        accuracy=estimate.accuracy if estimate else None,
        labeled=done.labeled,
        bugs=done.bugs,
        fixed=sum(each in earlier for each in passes),
        still_open=still_open,
    )
    own = dataset.ids(report.ledger.with_status(Status.BUG))
    return version, dict.fromkeys(own, name) | still_open
