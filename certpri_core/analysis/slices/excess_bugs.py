"""Rules whose labeled members are bugs more often than the trend along the ranking allows."""

from dataclasses import replace

import numpy as np
from scipy.special import expit, logit

from certpri_core.analysis.slices.attributes.attribute_table import Source
from certpri_core.analysis.slices.beam_search import LENIENCE, Goal, Searcher, gains_of
from certpri_core.analysis.slices.rules import SAME, Rule, overlap
from certpri_core.rankers.active.bug_forecast import chances_along

MOST_CAUSES = 4
DOUBTERS = 2  # imagined passes in each cause, since it was chosen for looking bad
READ, REFITTED = 60, 3  # of the rules that a search met
BENT = 0.7  # about the share of its gain that a cause shows against the trend that it has bent
# Once a cause is accepted, a condition too few is as wrong as one too many, so conditions pay less.
SHARPENING, STEPS = 0.4, 3
KIN = 0.3  # Jaccard, of two rules' known bugs
DOUBT = 1.5  # in log-likelihood: the labels cannot tell apart two rules that are this close
# How far a group's log-odds may stray from the trend without any cause. Those of classes and of
# looks often do, and that says nothing about their surest inputs.
STRAYING = {Source.PREDICTION: 0.8, Source.PROPERTY: 0.8, Source.CLUSTER: 0.8}
OTHER_STRAYING = 0.3


class Causes:
    """Over a searcher's rows. `added` holds the chance that each cause adds to all its members.

    `rivals` gives the first cause a rule with other members that explains its labels as well.
    """

    def __init__(
        self, searcher: Searcher, goal: Goal, bugs: np.ndarray, places: np.ndarray, *, graded: bool
    ) -> None:
        self._searcher, self._mask, self._goal = searcher, searcher.mask, goal
        self._bugs, self._labeled, self._graded = bugs, ~np.isnan(bugs), graded
        self.added: dict[Rule, float] = {}
        self.rivals: dict[Rule, Rule] = {}
        while len(self.added) < MOST_CAUSES and (found := self._next(places)):
            start, chances = found
            rule, *doubted = self._sharpened(start, chances)
            if rule in self.added:
                break
            rivals = [r for r in doubted if overlap(self._mask(rule), self._mask(r)) < SAME]
            if rivals and not self.added:
                self.rivals[rule] = rivals[0]
            self.added[rule] = self._fitted(rule, chances)[0]

    def chances(self, believed: np.ndarray) -> np.ndarray:
        """A learning queue picks a group's worst members, so a cause must beat its beliefs too."""
        chances = self._trend(believed)
        for rule in self.added:
            added, gain = self._fitted(rule, chances)
            doubt = self._gain_by_straying(rule, chances) + self._searcher.cost(rule) / 3
            chances = chances + self._mask(rule) * expit(gain - doubt) * added * (1 - chances)
        return chances

    def _next(self, places: np.ndarray) -> tuple[Rule, np.ndarray] | None:
        """The next cause, with the chances that it adds to.

        A cause bends the trend, which hides it. So the likeliest get a trend that leaves them out.
        """
        bent = self._with_causes(self._trend(places))
        share = 1 - LENIENCE * (len(self.added) < 2)  # of its cost, that a rule must gain
        hopes = {}
        for worth, rule in self._searcher.ranked(self._beyond(bent))[:READ]:
            cost = self._searcher.cost(rule)
            if (hope := (worth + cost) / BENT - share * cost) > 0:
                hopes[rule] = hope
        found = []
        for rule in sorted(hopes, key=lambda rule: -hopes[rule])[:REFITTED]:
            chances = self._with_causes(self._trend(places, rule))
            gain = self._fitted(rule, chances, doubters=0)[1] + self._fit(chances) - self._fit(bent)
            kept, cost = self._searcher.price(rule)
            if kept * gain > share * cost:
                # Without the rule, few labels may be left to hold up the trend's far end.
                found.append((kept * gain - cost, rule, (chances + bent) / 2))
        return max(found, key=lambda each: each[0])[1:] if found else None

    def _sharpened(self, start: Rule, chances: np.ndarray) -> list[Rule]:
        """Of the rules that hold much the same bugs, the best, and those nearly as good."""
        goal, bugs, best = self._beyond(chances), self._bugs == 1, start
        fits: dict[Rule, float] = {}
        for _ in range(STEPS):
            last = best
            for rule in (last, *self._searcher.neighbours(last, goal)):
                if overlap(self._mask(rule) & bugs, self._mask(start) & bugs) >= KIN:
                    (kept, cost), gain = self._searcher.price(rule), self._fitted(rule, chances)[1]
                    fits[rule] = kept**SHARPENING * gain - SHARPENING * cost
            # Some part of a kind of input is always the worst, but it is the kind that needs a fix.
            if whole := [r for r in fits if len(r) == 1 and r[0] in self._searcher.apart]:
                return [max(whole, key=fits.__getitem__)]
            if (best := max(fits, key=fits.__getitem__)) == last:
                break
        ordered = sorted(fits, key=lambda rule: -fits[rule])
        return [rule for rule in ordered if fits[rule] >= fits[best] - DOUBT]

    def _beyond(self, chances: np.ndarray) -> Goal:
        """How far a rule's labels are worse than these chances."""
        gains = self._labeled[:, None] * gains_of(self._goal.bugs, chances)
        return replace(self._goal, gains=gains, rows=self._labeled)

    def _fit(self, chances: np.ndarray) -> float:
        """The labels' log-likelihood."""
        chances = chances[self._labeled].clip(1e-4, 0.99)
        return float(np.log(np.where(self._bugs[self._labeled], chances, 1 - chances)).sum())

    def _fitted(
        self, rule: Rule, chances: np.ndarray, doubters: int = DOUBTERS
    ) -> tuple[float, float]:
        """The chance that a cause adds, and the log-likelihood that the labels gain by it."""
        rows, added = self._mask(rule) & self._labeled, np.linspace(0, 0.99, 100)
        fit = gains_of(self._bugs[rows], chances[rows], added).sum(0) + doubters * np.log1p(-added)
        return float(added[fit.argmax()]), float(fit.max())

    def _gain_by_straying(self, rule: Rule, chances: np.ndarray) -> float:
        traits, rows = self._searcher.traits.all, self._mask(rule) & self._labeled
        spread = min(STRAYING.get(Source(traits[c.trait].source), OTHER_STRAYING) for c in rule)
        spread = spread if self._searcher.apart.isdisjoint(rule) else OTHER_STRAYING
        shifts = np.linspace(0, 4, 41)
        odds = logit(chances[rows].clip(1e-4, 0.99))[:, None] + shifts
        fit = (self._bugs[rows, None] * odds - np.logaddexp(0, odds)).sum(0)
        return float((fit - fit[0] - (shifts / spread) ** 2 / 2).max())

    def _trend(self, places: np.ndarray, *left_out: Rule) -> np.ndarray:
        bugs = self._bugs.copy()
        for rule in (*self.added, *left_out):
            bugs[self._mask(rule)] = np.nan
        known = bugs if not np.isnan(bugs).all() else self._bugs
        return chances_along(places, known, graded=self._graded)

    def _with_causes(self, chances: np.ndarray) -> np.ndarray:
        for rule, added in self.added.items():
            chances = chances + self._mask(rule) * added * (1 - chances)
        return chances
