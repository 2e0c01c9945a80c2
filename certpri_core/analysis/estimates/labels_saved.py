"""The bugs that the queue found, compared with labeling the whole set in random order."""

import math
from dataclasses import dataclass

import numpy as np

from certpri_core.analysis.estimates.shared_estimate import SharedEstimate, Span, rounded
from certpri_core.metrics.estimates import Triple, is_finished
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
        lift: `bugs` divided by `at_random`. It falls to 1 as the last inputs are labeled.
        rauc_all: The estimated RAUC over the whole set.
        curve: The number of bugs "found" among the first so many "inputs".
        finished: Whether nearly every input has a verdict, so that the lift says nothing.
    """

    headline: str
    labels: int
    bugs: int
    at_random: Triple | None
    exact: bool
    lift: Triple | None
    rauc_all: Triple | None
    curve: dict[str, list[float]]
    finished: bool = False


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
        headline=headline_of(verdicts, shared, at_random),
        labels=labels,
        bugs=bugs,
        at_random=at_random,
        exact=at_random is not None and at_random[0] == at_random[2],
        lift=lift,
        rauc_all=estimate.rauc_all if estimate else None,
        curve=discovery_curve(verdicts),
        finished=is_finished(evidence),
    )


def headline_of(bugs: np.ndarray, shared: SharedEstimate, at_random: Span | None) -> str:
    """Compare the labels, which are 1 for a bug and in serving order, with a random order."""
    text = _against_random(bugs, shared, at_random)
    if others := shared.report.not_ranked:
        text += (
            f" Of the labels, {others:,} came from an earlier version or from a comparison, and "
            "say nothing of this queue's order."
        )
    return text


def _against_random(bugs: np.ndarray, shared: SharedEstimate, at_random: Span | None) -> str:
    evidence = shared.evidence
    text = f"{counted(len(bugs), 'label')} found {counted(evidence.found, 'bug')}"
    if is_finished(evidence):
        return f"{text}. {_milestones(bugs, len(bugs) + evidence.unknown)}".strip()
    if at_random is None:
        if not shared.check_share:
            return f"{text}. To compare that with a random order, measure the accuracy too."
        return f"{text}. A comparison with a random order waits for the accuracy's estimate."
    low, value, high = at_random
    amount = " to ".join(dict.fromkeys(map(rounded, (low, high))))
    if low != high and value is not None:
        amount = f"about {rounded(value)} ({amount})"
    return f"{text}, where random labels would have found {amount}."


def _milestones(bugs: np.ndarray, inputs: int) -> str:
    """In a random order of n inputs, bug j of m comes at place j(n + 1) / (m + 1) on average."""
    places = np.flatnonzero(bugs) + 1
    if not len(places):
        return ""
    counts = [math.ceil(len(places) * tenths / 10) for tenths in (5, 9)]
    half, most = (int(places[count - 1]) for count in counts)
    random = [round(count * (inputs + 1) / (len(places) + 1)) for count in counts]
    return (
        f"Half of them took {counted(half, 'label')} and nine tenths {most:,}, where a random "
        f"order takes {random[0]:,} and {random[1]:,}."
    )
