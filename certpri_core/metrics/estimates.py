"""The model's accuracy, the hidden bugs and RAUC over the whole set, with 95% intervals."""

from dataclasses import dataclass, replace

import numpy as np

from certpri_core.metrics.bug_count import Count, count_bugs
from certpri_core.metrics.evidence import Evidence
from certpri_core.metrics.group_forecast import expected_bugs
from certpri_core.metrics.ratios import Triple, minus, share

MIN_SPOT_CHECKS = 20
NARROW = 0.05  # with at most this share of the inputs unknown, no spot check is needed
# How far the chances' sum may be off: a share of itself, and a share of the inputs unknown.
RELATIVE_ERROR, BLIND_SPOT = 0.25, 0.01


@dataclass(frozen=True)
class Estimate:
    """Estimates for the whole set. Each triple is (low, value, high), with a 95% interval.

    Attributes:
        hidden: The number of bugs among the inputs that have no verdict.
        accuracy: The share of all usable inputs that are not bugs.
        picks: The number of spot checks and uniform picks that have a verdict.
        bugs_at_random: The bugs that as many labels would have found in random order.
        rauc_all: RAUC over all inputs, with the rest in the current order. None without a bug.
        precision: The share of the inputs predicted as the positive class that are of it.
        recall: The share of the positive class's inputs that are predicted as it.
        f1: Their harmonic mean. Each is None without a positive class, or anything to divide by.
    """

    hidden: Triple
    accuracy: Triple
    picks: int
    bugs_at_random: Triple
    rauc_all: Triple | None
    precision: Triple | None = None
    recall: Triple | None = None
    f1: Triple | None = None

    @classmethod
    def of(
        cls,
        hidden: Triple,
        found: float,
        labels: int,
        inputs: int,
        picks: int,
        rauc_all: Triple | None = None,
    ) -> "Estimate":
        low, value, high = ((found + count) / inputs for count in hidden)
        at_random = labels * low, labels * value, labels * high
        return cls(hidden, (1 - high, 1 - value, 1 - low), picks, at_random, rauc_all)

    def without_unusable(self, evidence: Evidence) -> "Estimate":
        low, value, high = (evidence.found + count for count in self.hidden)
        return replace(self, accuracy=accuracy_of(evidence, (low, value, high)))


def is_finished(evidence: Evidence) -> bool:
    return evidence.unknown <= NARROW * evidence.inputs


def spot_checks_needed(evidence: Evidence) -> int:
    """Return how many more spot checks it takes until a point estimate is worth showing.

    It goes by their number alone. Going by the interval's width would show the lucky runs first.
    """
    if is_finished(evidence):
        return 0
    return max(0, MIN_SPOT_CHECKS - evidence.checks)


def estimate(evidence: Evidence, chances: np.ndarray, standing: np.ndarray) -> Estimate:
    """Estimate from each input's chance of a bug, and `standing`, the current order of them all."""
    found, inputs = evidence.found, evidence.inputs
    chances = unknown_chances(evidence, chances)
    low, value, high = shrunk_interval(count_bugs(evidence), found, chances.sum(), evidence.unknown)
    hidden = low - found, value - found, high - found
    rauc_all = _rauc_all(evidence, chances, standing, hidden) if found else None
    whole = Estimate.of(hidden, found, inputs - evidence.unknown, inputs, evidence.checks, rauc_all)
    return whole.without_unusable(evidence)


def accuracy_of(evidence: Evidence, bugs: Triple) -> Triple:
    return minus(1, share(bugs, usable_inputs(evidence)))


def usable_inputs(evidence: Evidence, members: np.ndarray | None = None) -> Triple:
    """Estimate how many inputs are not unusable. Until one is met, all are taken to be usable."""
    members = np.ones(evidence.inputs, bool) if members is None else members
    size = float(np.count_nonzero(members))
    if not (known := size - evidence.usable_among(members)):
        return size, size, size
    flags = evidence.bugs * 0
    flags[evidence.unusable] = 1
    low, high, centre, _ = count_bugs(replace(evidence, bugs=flags), members)
    value = min(max(centre, low), high) if evidence.checks else known
    return minus(size, (low, value, high))


def group_bugs(evidence: Evidence, members: np.ndarray, chances: np.ndarray) -> Triple:
    """Estimate the bugs among `members`, a mask, given every input's chance of being one.

    Where most members are bugs, it is their few passes that the spot checks pin down.
    """
    evidence, size = evidence.about(members), int(np.count_nonzero(members))
    is_known = members[evidence.served] & ~np.isnan(evidence.bugs)
    known, verdicts, unknown = evidence.served[is_known], evidence.bugs[is_known], members.copy()
    unknown[known] = False
    found = float(verdicts.sum())
    expected = expected_bugs(chances[known], verdicts, chances.compress(unknown))
    if found + expected <= size / 2:
        count = count_bugs(evidence, members)
    else:
        passes = count_bugs(replace(evidence, bugs=1 - evidence.bugs), members)
        count = Count(size - passes.high, size - passes.low, size - passes.centre, passes.open)
    return shrunk_interval(count, found, expected, size - len(known))


def error_rate(evidence: Evidence, members: np.ndarray, chances: np.ndarray) -> Triple:
    """Estimate the share of bugs in any group, be it a class or a slice."""
    return share(group_bugs(evidence, members, chances), usable_inputs(evidence, members))


def unknown_chances(evidence: Evidence, chances: np.ndarray) -> np.ndarray:
    """Return the chances, with 0 for each input that has a verdict."""
    unknown = chances.astype(np.float64)
    unknown[evidence.served[~np.isnan(evidence.bugs)]] = 0
    return unknown


def shrunk_interval(count: Count, found: float, expected: float, unknown: float) -> Triple:
    """Return the interval, with its value shrunk towards the forecast by inverse-variance weights.

    `expected` is that forecast: the sum of the chances of the `unknown` inputs. It rests on the
    answered inputs alone, so it moves halfway up to what the open spot checks stand for.
    """
    variance = (RELATIVE_ERROR * expected + BLIND_SPOT * unknown) ** 2
    weight = variance / (variance + ((count.high - count.low) / 4) ** 2) if variance else 0.0
    forecast = found + max(expected, (expected + count.open) / 2)
    value = forecast + weight * (count.centre - forecast)
    return count.low, float(min(max(value, count.low), count.high)), count.high


def _rauc_all(evidence: Evidence, chances: np.ndarray, order: np.ndarray, hidden: Triple) -> Triple:
    """Estimate RAUC from the number of unserved bugs and their *delay*, the sum of their places."""
    inputs, served = evidence.inputs, evidence.served
    waiting, rest = np.ones(inputs, bool), inputs - len(served)
    waiting[served] = False
    # A served input stands where it would if it were waiting too. Places go from 0 to 1.
    places, queued = np.empty(inputs), waiting[order]
    places[order] = (np.cumsum(queued) - queued) / max(rest, 1)
    settled = float(np.nansum(evidence.bugs * places[served]))
    expected = float(chances[waiting] @ places[waiting])
    delays = shrunk_interval(count_bugs(evidence, places), settled, expected, rest / 2)
    shortest, delay, longest = (min(each - settled, rest / 2) for each in delays)
    pending = np.isnan(evidence.bugs)
    fewest, unserved = max(hidden[0] - pending.sum(), 0), max(hidden[1] - chances[served].sum(), 0)

    def rauc(fill: np.ndarray | float, more: float, delay: float) -> float:
        bugs, more = np.where(pending, fill, evidence.bugs), min(more, rest)
        soonest = rest - max(more - 1, 0) / 2
        area = bugs @ (inputs - np.arange(len(bugs))) + min(rest * (more - delay), more * soonest)
        total = bugs.sum() + more
        return float(np.clip(area / (total * (inputs - (total - 1) / 2)), 0, 1))

    # A longer delay is put down to as few more bugs as can cause it: at the very end.
    cases = (unserved + longest - delay, longest), (unserved, shortest), (fewest, shortest)
    value = rauc(chances[served], unserved, delay)
    ends = [value, *(rauc(fill, *case) for fill in (0, 1) for case in cases)]
    return min(ends), value, max(ends)
