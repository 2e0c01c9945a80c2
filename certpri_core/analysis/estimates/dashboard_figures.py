"""`Answers`, which holds the figures and sentences that the dashboard and the report show."""

from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

from certpri_core.analysis.estimates.class_scores import ClassReader, ClassScores
from certpri_core.analysis.estimates.labeling_forecast import Outlook, outlook_of
from certpri_core.analysis.estimates.labels_saved import Saving, saving_of
from certpri_core.analysis.estimates.live_rauc import LiveRauc, live_rauc_of
from certpri_core.analysis.estimates.model_accuracy import ClassRate, Quality, quality_of
from certpri_core.analysis.estimates.shared_estimate import SharedEstimate, Span
from certpri_core.labeling.queue_report import Report
from certpri_core.metrics.estimates import Estimate

__all__ = ["Answers", "ClassRate", "ClassScores", "Outlook", "Quality", "Saving", "Span"]


class Answers:
    """The answers to a lead's three questions about a run. Get it from `Run.answers`."""

    def __init__(self, report: Report) -> None:
        self._shared = SharedEstimate(report)

    @cached_property
    def estimate(self) -> Estimate | None:
        """The accuracy and the hidden bugs, or None until there are enough spot checks."""
        report = self._shared.report
        found = None if self._shared.too_early else self._shared.estimate
        if found is None or report.task.positive is None:
            return found
        own = ClassReader(report).scores(report.task.positive)
        return replace(found, precision=own.precision, recall=own.recall, f1=own.f1)

    @cached_property
    def thresholds(self) -> list[ClassScores]:
        """The positive class's figures at other thresholds, where the model gives probabilities."""
        report = self._shared.report
        if report.task.positive is None or self._shared.too_early or not self._shared.estimate:
            return []
        return ClassReader(report).by_threshold(report.task.positive)

    @cached_property
    def live(self) -> LiveRauc:
        """RAUC-k at k = the labels so far, with its range and its curve."""
        return live_rauc_of(self._shared)

    @cached_property
    def saving(self) -> Saving:
        """What the queue saved, compared with labeling in random order."""
        return saving_of(self._shared)

    @cached_property
    def quality(self) -> Quality:
        """How accurate the model is, as a whole and by class."""
        return quality_of(self._shared)

    @cached_property
    def outlook(self) -> Outlook:
        """What more labels should bring."""
        return outlook_of(self._shared)

    def figures(self) -> dict[str, Any]:
        """Return all three answers as plain values that `json.dumps` accepts.

        Returns:
            The fields of each answer, under the keys "saving", "quality" and "outlook".

        Example:
            >>> run.answers().figures()["saving"]["bugs"]
            2
        """
        return {name: asdict(getattr(self, name)) for name in ("saving", "quality", "outlook")}
