"""What the queue found, beside labeling the whole set in random order."""

from dataclasses import dataclass

import numpy as np

from certpri_core.analysis.estimates.basis import Basis, rounded
from certpri_core.metrics.estimates import Triple
from certpri_core.metrics.rauc import discovery_curve
from certpri_core.utils.phrases import counted


@dataclass(frozen=True)
class Saving:
    headline: str
    labels: int
    bugs: int
    at_random: Triple | None  # the bugs that as many random labels would have found, on average
    exact: bool  # that needs no estimate: the run has ground truth, or is labeled to its end
    lift: Triple | None  # `bugs` divided by that
    rauc_all: Triple | None
    curve: dict[str, list[float]]  # the bugs "found" among the first "inputs"


def saving_of(basis: Basis) -> Saving:
    # On thin evidence the band would swallow the queue's curve, which reads as "no better".
    evidence, estimate = basis.evidence, None if basis.thin else basis.estimate
    verdicts = evidence.bugs[~np.isnan(evidence.bugs)]
    labels, bugs = len(verdicts), evidence.found
    at_random = estimate.bugs_at_random if estimate else None
    if evidence.unknown and basis.true_rate is not None:
        at_random = (labels * basis.true_rate,) * 3
    lift = None
    if at_random is not None and bugs and at_random[0]:
        low, value, high = at_random
        lift = bugs / high, bugs / value, bugs / low
    return Saving(
        headline=f"{counted(labels, 'label')} found {counted(bugs, 'bug')}{_beside(at_random)}",
        labels=labels,
        bugs=bugs,
        at_random=at_random,
        exact=at_random is not None and at_random[0] == at_random[2],
        lift=lift,
        rauc_all=estimate.rauc_all if estimate else None,
        curve=discovery_curve(verdicts),
    )


def _beside(at_random: Triple | None) -> str:
    if at_random is None:
        return ". Comparing that with random labels needs an estimate of the accuracy, below."
    low, value, high = at_random
    amount = rounded(value)
    if low != high:
        amount = f"about {amount} ({rounded(low)} to {rounded(high)})"
    return f", where random labels would have found {amount}."
