"""What the queue found, beside labeling the whole set in random order."""

from dataclasses import dataclass

import numpy as np

from certpri_core.datasets.wording import counted
from certpri_core.labeling.answers.basis import Basis, Span, rounded
from certpri_core.metrics.rauc import discovery_curve


@dataclass(frozen=True)
class Saving:
    headline: str
    labels: int
    bugs: int
    at_random: Span | None  # the bugs that as many random labels would have found, on average
    exact: bool  # that needs no estimate: the run has ground truth, or is labeled to its end
    lift: Span | None  # `bugs` divided by that
    rauc_all: Span | None
    curve: dict[str, list[float]]  # the bugs "found" among the first "inputs"


def saving_of(basis: Basis) -> Saving:
    evidence, estimate = basis.evidence, basis.estimate
    verdicts = evidence.bugs[~np.isnan(evidence.bugs)]
    labels, bugs = len(verdicts), evidence.found
    at_random = basis.span(estimate and estimate.bugs_at_random)
    if evidence.unknown and basis.true_rate is not None:
        at_random = (labels * basis.true_rate,) * 3
    lift = None
    if at_random is not None and bugs and at_random[0]:
        low, value, high = at_random
        lift = bugs / high, value and bugs / value, bugs / low
    return Saving(
        headline=f"{counted(labels, 'label')} found {counted(bugs, 'bug')}{_beside(at_random)}",
        labels=labels,
        bugs=bugs,
        at_random=at_random,
        exact=at_random is not None and at_random[0] == at_random[2],
        lift=lift,
        rauc_all=basis.span(estimate and estimate.rauc_all),
        curve=discovery_curve(verdicts),
    )


def _beside(at_random: Span | None) -> str:
    if at_random is None:
        return ". What random labels would have found is unknown until a random check is answered."
    low, value, high = at_random
    if value is None:
        amount = f"between {rounded(low)} and {rounded(high)}"
    else:
        amount = rounded(value) if low == high else f"about {rounded(value)}"
    return f", where random labels would have found {amount}."
