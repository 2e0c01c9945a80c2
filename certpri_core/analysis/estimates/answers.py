"""A lead's questions, answered in plain numbers and sentences. Pages and reports only draw them."""

from dataclasses import asdict
from functools import cached_property
from typing import Any

from certpri_core.analysis.estimates.basis import Basis, Span
from certpri_core.analysis.estimates.labels_saved import Saving, saving_of
from certpri_core.analysis.estimates.model_accuracy import ClassRate, Quality, quality_of
from certpri_core.analysis.estimates.outlook import Outlook, outlook_of
from certpri_core.labeling.report import Report
from certpri_core.metrics.estimates import Estimate

__all__ = ["Answers", "ClassRate", "Outlook", "Quality", "Saving", "Span"]


class Answers:
    def __init__(self, report: Report) -> None:
        self._basis = Basis(report)

    @property
    def estimate(self) -> Estimate | None:
        """None while the evidence is too thin for a point estimate."""
        return None if self._basis.thin else self._basis.estimate

    @cached_property
    def saving(self) -> Saving:
        """What did the queue save?"""
        return saving_of(self._basis)

    @cached_property
    def quality(self) -> Quality:
        """How good is the model?"""
        return quality_of(self._basis)

    @cached_property
    def outlook(self) -> Outlook:
        """Should we go on?"""
        return outlook_of(self._basis)

    def figures(self) -> dict[str, Any]:
        """All three, ready for JSON."""
        return {name: asdict(getattr(self, name)) for name in ("saving", "quality", "outlook")}
