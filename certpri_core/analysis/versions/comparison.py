"""`Comparison`, which says whether another version is more accurate than the run's own model."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from certpri_core.analysis.slices.run_slices import Slicing
from certpri_core.analysis.versions.changes import Changes
from certpri_core.errors import warning
from certpri_core.labeling.order_planner import spot_check_share
from certpri_core.labeling.version_pairs import Standings
from certpri_core.metrics.betting_test import Outcome
from certpri_core.metrics.paired_test import PRIOR_DRAWS, Verdict
from certpri_core.options.version_options import checked_margin
from certpri_core.rankers.active.spot_checks import SPOT_CHECK_SHARES
from certpri_core.store.candidate_files import OWN, Candidate
from certpri_core.utils.phrases import counted, listing


class Comparison:
    """How one version stands against the run's own, by the labels so far.

    Get it from `Run.comparison`. Look as often as you like: at most 5% of runs ever get a wrong
    verdict, or an interval that misses the truth, for any of their candidates.

    Attributes:
        name: The version's name.
        verdict: "better", "worse", "equal" or "undecided", said of that version.
        margin: How much lower its accuracy may be, or None if it must be better or equal.
        outcome: Whether that is "met", "missed" or "undecided".
        disagreements: The number of inputs that the two answer differently.
        labeled: The number of those whose label tells which is right, if either.
        is_best: Whether it is known to beat the run's model and every other candidate.
    """

    def __init__(self, slicing: Slicing, standings: Standings, candidate: Candidate) -> None:
        self._report, self._standings, self._candidate = slicing.report, standings, candidate
        self._pair, self._slicing = (OWN, candidate.key), slicing
        self._test = standings.test(self._pair)
        self.name, self.margin = candidate.name, candidate.margin
        self.verdict, self.outcome = self._test.verdict, self._test.outcome(self.margin)
        self.disagreements = int(np.count_nonzero(standings.versions.weights(self._pair)))
        self.labeled = self.disagreements - self._test.evidence.unknown
        self.is_best = standings.race.contenders == [candidate.key]

    def with_margin(self, not_worse_than: float | None) -> "Comparison":
        """Return the comparison under another margin, or none. It stores nothing."""
        asked = replace(self._candidate, margin=checked_margin(not_worse_than))
        return Comparison(self._slicing, self._standings, asked)

    @cached_property
    def difference(self) -> tuple[float, float, float]:
        """Its accuracy less the run's, as (low, value, high)."""
        if not (inputs := self._test.inputs):
            return -1.0, 0.0, 1.0
        low, value, high = (min(max(total / inputs, -1.0), 1.0) for total in self._test.total)
        return low, value, high

    @cached_property
    def labels_needed(self) -> int | None:
        """About how many more labels `outcome` needs, or None if no label can settle it."""
        evidence = self._test.evidence
        if self.outcome != Outcome.UNDECIDED or not evidence.unknown:
            return None if self.outcome == Outcome.UNDECIDED else 0
        draws, free = self._test.draws_needed(self.margin), ~self._report.ledger.taken
        if not evidence.unserved:
            return draws
        own = self._standings.versions.weights(self._pair)[free]
        pool = np.maximum(self._standings.pool()[free], own)
        checks = min(spot_check_share(self._report.run.policy()), SPOT_CHECK_SHARES["both"])
        return math.ceil(draws * int(pool.sum()) / int(pool[own > 0].sum()) / (1 - checks))

    @cached_property
    def changes(self) -> Changes:
        """The inputs that broke and those that were mended, and the change by class and slice."""
        return Changes(self._slicing, self._standings, self._pair)

    @property
    def notes(self) -> list[str]:
        """How the version was read, and any warnings."""
        trained = int(np.count_nonzero(self._standings.versions.trained(self._pair)))
        caveat = (
            f"The labels of {counted(trained, 'input')} went into training, so the figures are for "
            "the other inputs. The trained ones only widen the interval."
        )
        return [*self._candidate.notes, *[warning(caveat)] * bool(trained)]

    @property
    def headline(self) -> str:
        """The verdict in a sentence, and that on the margin if there is one."""
        name, run = repr(self.name), repr(self._report.run.row().name)
        verdict = {
            Verdict.BETTER: f"{name} is more accurate than {run}",
            Verdict.WORSE: f"{name} is less accurate than {run}",
            Verdict.EQUAL: f"{name} is exactly as accurate as {run}",
            Verdict.UNDECIDED: f"the labels cannot tell yet if {name} or {run} is more accurate",
        }[self.verdict]
        if self.margin is None:
            return f"{self.verdict.capitalize()}: {verdict}."
        allowed = f"{100 * self.margin:g} point{'s' * (self.margin != 0.01)}"
        if self.outcome == Outcome.MET and self.verdict in (Verdict.BETTER, Verdict.EQUAL):
            return f"Met: {verdict}."
        return {
            Outcome.MET: f"Met: {name} is at most {allowed} less accurate than {run}.",
            Outcome.MISSED: f"Missed: {name} is more than {allowed} less accurate than {run}.",
            Outcome.UNDECIDED: (
                f"Undecided: the labels cannot tell yet whether {name} is more than {allowed} "
                f"less accurate than {run}."
            ),
        }[self.outcome]

    @property
    def has_value(self) -> bool:
        """Whether enough disagreements are labeled for the value of `difference` to mean much."""
        evidence = self._test.evidence
        return len(evidence.sample) >= min(PRIOR_DRAWS, evidence.unknown)

    @property
    def difference_text(self) -> str:
        """The difference in points."""
        low, value, high = self.difference
        digits = next(
            (
                n
                for n in (1, 2, 3)
                if all(abs(x) * 10 ** (n + 2) >= 1 or not x for x in (low, high))
            ),
            4,
        )
        ends, value_text = f"{points(low, digits)} to {points(high, digits)}", points(value, digits)
        if low == high:
            return f"{value_text} points"
        return f"about {value_text} points ({ends})" if self.has_value else f"{ends} points"

    @property
    def advice(self) -> str:
        """What an undecided comparison still needs."""
        if self.outcome != Outcome.UNDECIDED:
            return ""
        if self.labels_needed is None:
            return "Only inputs that neither version was trained on can settle it."
        evidence = self._test.evidence
        text = f"It needs about {counted(self.labels_needed, 'more label')}."
        if self.labels_needed > self._test.draws_needed(self.margin):
            text = f"{text[:-1]}, counting those for spot checks or other candidates."
        if waiting := evidence.unknown - evidence.unserved:
            text += (
                " Served disagreements that still lack a label, at a desk, in a batch or on "
                f"Review: {waiting:,}."
            )
        return text

    @property
    def message(self) -> str:
        """All of it in a few sentences."""
        return " ".join(filter(None, [self.headline, self.grounds, self.advice]))

    @property
    def grounds(self) -> str:
        """The figures behind the verdict."""
        return (
            f"The difference in accuracy is {self.difference_text}. They disagree on "
            f"{self.disagreements:,} of {counted(len(self._report.ledger.taken), 'input')}, with "
            f"{counted(self.labeled, 'label')} among those."
        )

    def figures(self) -> dict[str, Any]:
        """Return the figures as plain values that `json.dumps` accepts."""
        names = "name verdict outcome margin difference disagreements labeled labels_needed is_best"
        return {name: getattr(self, name) for name in names.split()}

    def __repr__(self) -> str:
        return f"<Comparison {self.name!r}: {self.verdict}, {self.difference_text}>"

    @property
    def best_text(self) -> str:
        """Which of all the run's versions can still be the most accurate."""
        names = {each.key: each.name for each in self._standings.candidates}
        left = [
            names.get(key) or self._report.run.row().name for key in self._standings.race.contenders
        ]
        if len(left) == 1:
            return f"The most accurate version is {left[0]!r}."
        return f"The most accurate version is one of {listing(left, len(left))}."


def points(share: float, digits: int = 1) -> str:
    return f"{100 * share:+.{digits}f}".replace("-", "−") if share else "0"
