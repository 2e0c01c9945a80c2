"""The estimate that all of the dashboard's answers rest on, computed once."""

from functools import cached_property

import numpy as np

from certpri_core.labeling.order_planner import spot_check_share
from certpri_core.labeling.queue_report import Report
from certpri_core.metrics.estimates import Estimate, Triple, estimate, spot_checks_needed

Span = tuple[float, float | None, float]
"""The low end, the value and the high end of a 95% interval. The value is None if too early."""


class SharedEstimate:
    """`too_early` is true until there are enough spot checks to show a single value."""

    def __init__(self, report: Report) -> None:
        self.report, self.evidence = report, report.evidence
        self.too_early = spot_checks_needed(self.evidence) > 0
        self.check_share = spot_check_share(report.run.policy())

    @cached_property
    def estimate(self) -> Estimate | None:
        evidence = self.evidence
        if (self.too_early and not evidence.checks) or len(evidence.unusable) == evidence.inputs:
            return None
        order = self.report.order
        return estimate(self.evidence, order.chances, order.standing)

    @cached_property
    def true_rate(self) -> float | None:
        """The share of bugs by the ground truth, if every input has it. No estimate uses it."""
        run, task = self.report.run, self.report.task
        if not run.facts.has_truth or not task.is_known(truth := run.truth()).all():
            return None
        bugs = task.judge_all(task.predictions(self.report.table["record"]), truth)[1]
        bugs = np.delete(bugs, self.evidence.served[self.evidence.unusable])
        return float(bugs.mean()) if len(bugs) else None

    def span(self, triple: Triple | None) -> Span | None:
        if triple is None:
            return None
        low, value, high = map(float, triple)
        return low, None if self.too_early else value, high


def rounded(count: float) -> str:
    """Format a count. A small one keeps a decimal, since a lift is read against it."""
    return f"{count:,.0f}" if count >= 9.95 else f"{count:.1f}".removesuffix(".0")
