"""The bugs that the queue found, compared with labeling the whole set in random order."""

from dataclasses import dataclass

import numpy as np

from certpri_core.analysis.estimates.shared_estimate import SharedEstimate, rounded
from certpri_core.metrics.estimates import Triple
from certpri_core.metrics.rauc import discovery_curve
from certpri_core.utils.phrases import counted


@dataclass(frozen=True)
class Saving:
    """What the queue saved. A triple is (low, value, high), or None while it is unknown.

    Attributes:
        headline: The answer in a sentence.
        labels: The number of inputs that have a verdict. An unusable one counts, as no bug.
        bugs: The number of bugs among them.
        at_random: The bugs that as many random labels would have found, on average.
        exact: Whether `at_random` is exact, from ground truth or because all inputs are labeled.
        lift: `bugs` divided by `at_random`.
        rauc_all: The estimated RAUC over the whole set.
        curve: The number of bugs "found" among the first so many "inputs".
    """

    headline: str
    labels: int
    bugs: int
    at_random: Triple | None
    exact: bool
    lift: Triple | None
    rauc_all: Triple | None
    curve: dict[str, list[float]]


def saving_of(shared: SharedEstimate) -> Saving:
    # With few spot checks the band would cover the queue's curve, which reads as "no better".
    evidence, estimate = shared.evidence, None if shared.too_early else shared.estimate
    verdicts = evidence.bugs[~np.isnan(evidence.bugs)]
    labels, bugs = len(verdicts), evidence.found
    at_random = estimate.bugs_at_random if estimate else None
    if evidence.unknown and shared.true_rate is not None:
        at_random = (labels * shared.true_rate,) * 3
    lift = None
    if at_random is not None and bugs and at_random[0]:
        low, value, high = at_random
        lift = bugs / high, bugs / value, bugs / low
    return Saving(
        headline=f"{counted(labels, 'label')} found {counted(bugs, 'bug')}{_comparison(at_random)}",
        labels=labels,
        bugs=bugs,
        at_random=at_random,
        exact=at_random is not None and at_random[0] == at_random[2],
        lift=lift,
        rauc_all=estimate.rauc_all if estimate else None,
        curve=discovery_curve(verdicts),
    )


def _comparison(at_random: Triple | None) -> str:
    if at_random is None:
        return ". Comparing that with random labels needs an estimate of the accuracy, below."
    low, value, high = at_random
    amount = rounded(value)
    if low != high:
        amount = f"about {amount} ({rounded(low)} to {rounded(high)})"
    return f", where random labels would have found {amount}."
