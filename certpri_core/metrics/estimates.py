"""The model's accuracy, the hidden bugs and RAUC over the whole set, with 95% intervals."""

from dataclasses import dataclass

import numpy as np

from certpri_core.metrics.bug_count import Count, count_bugs
from certpri_core.metrics.evidence import Evidence

FEWEST_CHECKS = 20
NARROW = 0.05  # with at most this share of the inputs unknown, no check is needed
# How far the chances' sum may be off: a share of itself, and a share of the inputs unknown.
DOUBT, BLIND_SPOT = 0.25, 0.01

Triple = tuple[float, float, float]


@dataclass(frozen=True)
class Estimate:
    """Each triple is (low, value, high), where low and high bound a 95% interval."""

    hidden: Triple  # bugs among the inputs that have no verdict
    accuracy: Triple  # the share of all inputs that are not bugs
    picks: int  # the checks and uniform picks that have a verdict
    bugs_at_random: Triple  # among as many labels, of inputs taken in random order
    rauc_all: Triple | None  # of the bugs, with the rest in today's order; None until there is one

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


def checks_needed(evidence: Evidence) -> int:
    """Until a point estimate is worth showing.

    It goes by their number alone. Going by the interval's width would show the lucky runs first.
    """
    if evidence.unknown <= NARROW * evidence.inputs:
        return 0
    return max(0, FEWEST_CHECKS - evidence.checks)


def estimate(evidence: Evidence, chances: np.ndarray, standing: np.ndarray) -> Estimate:
    """`chances` has each input's chance of a bug, and `standing` is today's order of all inputs."""
    found, inputs = evidence.found, evidence.inputs
    chances = unknown_chances(evidence, chances)
    low, value, high = steadied(count_bugs(evidence), found, chances.sum(), evidence.unknown)
    hidden = low - found, value - found, high - found
    rauc_all = _rauc_all(evidence, chances, standing, hidden) if found else None
    return Estimate.of(hidden, found, inputs - evidence.unknown, inputs, evidence.checks, rauc_all)


def unknown_chances(evidence: Evidence, chances: np.ndarray) -> np.ndarray:
    """0 where there is a verdict."""
    unknown = chances.astype(np.float64)
    unknown[evidence.served[~np.isnan(evidence.bugs)]] = 0
    return unknown


def steadied(count: Count, found: float, expected: float, unknown: float) -> Triple:
    """The checks' interval, around a value that leans on every label while the checks are few.

    `expected` is the sum of the chances of the `unknown` inputs.
    """
    doubt = (DOUBT * expected + BLIND_SPOT * unknown) ** 2
    trust = doubt / (doubt + ((count.high - count.low) / 4) ** 2) if doubt else 0.0
    value = found + expected + trust * (count.centre - found - expected)
    return count.low, float(min(max(value, count.low), count.high)), count.high


def _rauc_all(
    evidence: Evidence, chances: np.ndarray, standing: np.ndarray, hidden: Triple
) -> Triple:
    """It rests on how many bugs are unserved, and on their *delay*: the sum of their places."""
    inputs, served = evidence.inputs, evidence.served
    waiting, rest = np.ones(inputs, bool), inputs - len(served)
    waiting[served] = False
    # A served input stands where it would if it were waiting too. Places go from 0 to 1.
    places, queued = np.empty(inputs), waiting[standing]
    places[standing] = (np.cumsum(queued) - queued) / max(rest, 1)
    settled = float(np.nansum(evidence.bugs * places[served]))
    expected = float(chances[waiting] @ places[waiting])
    delays = steadied(count_bugs(evidence, places), settled, expected, rest / 2)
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
