"""What the estimates rest on: a queue's verdicts, and how its spot checks were drawn."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

ON_TIME = 0.8  # an unanswered spot check is overdue if it lies before this quantile of the answers


class Draw(NamedTuple):
    """How a spot check was drawn from the inputs that were then unserved."""

    chance: float  # q, that this input would be the one
    guess: float  # p, that it is a bug
    expected: float  # Σ p
    variance: float  # Σ p(1 − p) / q
    mean_reach: float  # the mean of 1 / q: how many inputs a spot check stands for
    most_reach: float  # the largest 1 / q


def uniform_draws(unserved: np.ndarray, bugs: np.ndarray) -> np.ndarray:
    """Describe uniform picks as rows of `Draw`, guessing from the share of bugs before each."""
    before = np.cumsum(bugs == 1) - (bugs == 1)
    guess = (before + 1) / (np.arange(len(bugs)) + 10)
    variance = guess * (1 - guess) * unserved**2.0
    return np.c_[1 / unserved, guess, guess * unserved, variance, unserved, unserved]


def key_of(members: np.ndarray) -> str:
    """Hash the members, since a confirmation holds for them whatever their rule is called later."""
    return hashlib.sha256(np.packbits(members).tobytes()).hexdigest()[:16]


class PartialBatch(NamedTuple):
    """The places of a batch's inputs: up to its last answered row, and those still empty beyond.

    The rows are shuffled, so the first are a random sample of them all. An empty one among them
    may be a hard input that somebody put off, and so counts as skipped.
    """

    reached: np.ndarray
    unreached: np.ndarray


@dataclass(frozen=True)
class Evidence:
    inputs: int
    served: np.ndarray  # input indices, in serving order
    bugs: np.ndarray  # for each of them 1, 0, or NaN without a verdict
    passed_over: np.ndarray  # for each of them, whether it was skipped or is disputed
    places: np.ndarray  # of the spot checks in the serving order, rising
    draws: np.ndarray  # a row of `Draw` for each spot check
    batches: tuple[PartialBatch, ...] = ()
    # The places of the unusable inputs. They have 0 in `bugs`, and count on neither side of a rate.
    unusable: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    # By a group's `key_of`, the places of its members that were drawn uniformly to confirm it.
    samples: Mapping[str, list[int]] = field(default_factory=dict)

    @cached_property
    def found(self) -> int:
        return int(np.nansum(self.bugs))

    @cached_property
    def unknown(self) -> int:
        """The number of inputs without a verdict, served or not."""
        return self.inputs - int((~np.isnan(self.bugs)).sum())

    @cached_property
    def checks(self) -> int:
        """The number of spot checks that have a verdict."""
        return int((~np.isnan(self.bugs[self.places])).sum())

    @cached_property
    def due(self) -> np.ndarray:
        """A mask of the spot checks that count: all but those still on their way to a labeler.

        People skip and put off the hard inputs, so leaving those out would flatter the model.
        """
        seen = ~np.isnan(self.bugs) | self.passed_over
        places = np.flatnonzero(seen)
        overtaken = places[int(ON_TIME * len(places))] if len(places) else 0
        return seen[self.places] | ((self.places < overtaken) & ~self.unreached[self.places])

    @cached_property
    def unreached(self) -> np.ndarray:
        """A mask of the served inputs that lack a verdict only because of their row in a batch."""
        mask = np.zeros(len(self.served), bool)
        for batch in self.batches:
            mask[batch.unreached] = True
        return mask

    def about(self, members: np.ndarray) -> "Evidence":
        """Return the evidence on one group, for which its own sample counts as spot checks."""
        if not (self.samples and (own := self.samples.get(key_of(members)))):
            return self
        inside = members[self.served]
        unserved = np.count_nonzero(members) - (np.cumsum(inside) - inside)[own]
        places = np.r_[self.places, own]
        draws = np.r_[self.draws, uniform_draws(unserved, self.bugs[own])]
        return replace(self, places=np.sort(places), draws=draws[places.argsort()])

    def usable_among(self, members: np.ndarray) -> int:
        """Count the `members`, a mask, that are not known to be unusable."""
        return int(np.count_nonzero(members) - members[self.served[self.unusable]].sum())

    def first(self, count: int) -> "Evidence":
        """Return the evidence of the first inputs served, with the verdicts that they have now."""
        early = self.places < count
        heads = self.served[:count], self.bugs[:count], self.passed_over[:count]
        batches = (PartialBatch(*(at[at < count] for at in each)) for each in self.batches)
        checks, unusable = (self.places[early], self.draws[early]), self.unusable
        return Evidence(self.inputs, *heads, *checks, tuple(batches), unusable[unusable < count])
