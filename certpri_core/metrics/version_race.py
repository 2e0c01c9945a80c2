"""Which of several versions can still be the best, and which pairs of them need more labels.

The best version is wrongly ruled out only if a rival wins its test against it. Each of those tests
has its share of one side's risk, so that happens in at most 2.5% of runs.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

from certpri_core.metrics.betting_test import Outcome
from certpri_core.metrics.paired_test import PairedTest, Verdict

Pair = tuple[str, str]  # the keys of an earlier version and a later one


@dataclass(frozen=True)
class Race:
    first: str  # the version that each candidate is measured against
    margins: Mapping[str, Collection[float | None]]  # that are asked about, for each candidate
    test: Callable[[Pair], PairedTest]

    @cached_property
    def contenders(self) -> list[str]:
        """The versions that no other is known to beat."""
        keys, beaten = [self.first, *self.margins], set()
        for pair in combinations(keys, 2):
            if (verdict := self.test(pair).verdict) in (Verdict.BETTER, Verdict.WORSE):
                beaten.add(pair[verdict == Verdict.WORSE])
        return [key for key in keys if key not in beaten] or keys

    @cached_property
    def open_pairs(self) -> list[Pair]:
        """The pairs that need labels: for a candidate's own outcome, or to name the best."""
        asked = [
            key
            for key, margins in self.margins.items()
            if Outcome.UNDECIDED in map(self.test((self.first, key)).outcome, margins)
        ]
        rivals = combinations((key for key in self.contenders if key != self.first), 2)
        level = [pair for pair in rivals if self.test(pair).verdict == Verdict.UNDECIDED]
        return [(self.first, key) for key in asked] + level
