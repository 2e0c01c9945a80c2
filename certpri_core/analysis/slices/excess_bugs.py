"""Find *causes*: rules whose labeled members are bugs more often than their ranks predict."""

from dataclasses import replace

import numpy as np
from scipy.special import expit, logit

from certpri_core.analysis.slices.attributes.attribute_table import Source
from certpri_core.analysis.slices.beam_search import LENIENCE, BeamSearch, Objective, gains_of
from certpri_core.analysis.slices.rules import Rule, overlap
from certpri_core.rankers.active.bug_chances import fit_bug_chances

MAX_CAUSES = 4
PRIOR_PASSES = 2  # imagined passes in each cause, since it was chosen for looking bad
CONSIDERED, REFITTED = 60, 3  # how many of a search's best rules are considered, and refitted
VISIBLE_GAIN = 0.7  # the share of a cause's gain that shows against a trend it has biased
# Once a cause is accepted, a condition too few is as wrong as one too many, so conditions pay less.
PENALTY_SHARE, STEPS = 0.4, 3
MIN_BUG_OVERLAP = 0.3  # the Jaccard index of two rules' known bugs
TIE_MARGIN = 1.5  # in log-likelihood: the labels cannot tell apart two rules that are this close
# The standard deviation of a group's log-odds around the trend, without any cause. Classes and
# look-alike groups often differ so, and that says nothing about their most confident inputs.
SHIFT_SD = {Source.PREDICTION: 0.8, Source.PROPERTY: 0.8, Source.CLUSTER: 0.8}
OTHER_SHIFT_SD = 0.3


class Causes:
    """The causes among a search's rows. `added` has the chance of a bug that each one adds.

    `rivals` gives the first cause a rule with other members that explains its labels as well.
    """

    def __init__(
        self,
        search: BeamSearch,
        objective: Objective,
        bugs: np.ndarray,
        places: np.ndarray,
        *,
        graded: bool,
    ) -> None:
        self._search, self._mask, self._objective = search, search.mask, objective
        self._bugs, self._labeled, self._graded = bugs, ~np.isnan(bugs), graded
        self.added: dict[Rule, float] = {}
        self.rivals: dict[Rule, Rule] = {}
        while len(self.added) < MAX_CAUSES and (found := self._next(places)):
            start, chances = found
            rule, *ties = self._local_search(start, chances)
            if rule in self.added:
                break
            rivals = [r for r in ties if not search.same(rule, r)]
            if rivals and not self.added:
                self.rivals[rule] = rivals[0]
            self.added[rule] = self._fitted(rule, chances)[0]

    def chances(self, queue_places: np.ndarray) -> np.ndarray:
        """Return each row's chance of a bug, from the queue's own order and the causes.

        A learning queue picks a group's worst members, so a cause must explain more than that.
        """
        chances = self._trend(queue_places)
        for rule in self.added:
            added, gain = self._fitted(rule, chances)
            doubt = self._gain_by_shift(rule, chances) + self._search.cost(rule) / 3
            chances = chances + self._mask(rule) * expit(gain - doubt) * added * (1 - chances)
        return chances

    def _next(self, places: np.ndarray) -> tuple[Rule, np.ndarray] | None:
        """Return the next cause, with the chances that it adds to.

        A cause biases the trend, which hides it. So the best candidates get a trend without them.
        """
        biased = self._with_causes(self._trend(places))
        share = 1 - LENIENCE * (len(self.added) < 2)  # the share of its cost that a rule must gain
        likely_gains = {}
        for score, rule in self._search.ranked(self._beyond(biased))[:CONSIDERED]:
            cost = self._search.cost(rule)
            if (likely_gain := (score + cost) / VISIBLE_GAIN - share * cost) > 0:
                likely_gains[rule] = likely_gain
        found = []
        for rule in sorted(likely_gains, key=lambda rule: -likely_gains[rule])[:REFITTED]:
            chances = self._with_causes(self._trend(places, rule))
            gain = self._fitted(rule, chances, prior_passes=0)[1]
            gain = gain + self._log_likelihood(chances) - self._log_likelihood(biased)
            kept, cost = self._search.penalty(rule)
            if kept * gain > share * cost:
                # Without the rule, few labels may be left to hold up the trend's far end.
                found.append((kept * gain - cost, rule, (chances + biased) / 2))
        return max(found, key=lambda each: each[0])[1:] if found else None

    def _local_search(self, start: Rule, chances: np.ndarray) -> list[Rule]:
        """Of the rules that hold much the same bugs, return the best and those nearly as good."""
        objective, bugs, best = self._beyond(chances), self._bugs == 1, start
        fits: dict[Rule, float] = {}
        for _ in range(STEPS):
            last = best
            for rule in (last, *self._search.neighbours(last, objective)):
                if overlap(self._mask(rule) & bugs, self._mask(start) & bugs) >= MIN_BUG_OVERLAP:
                    (kept, cost), gain = self._search.penalty(rule), self._fitted(rule, chances)[1]
                    fits[rule] = kept**PENALTY_SHARE * gain - PENALTY_SHARE * cost
            # Some part of a kind of input is always the worst, but it is the kind that needs a fix.
            if whole := [r for r in fits if len(r) == 1 and r[0] in self._search.apart]:
                return [max(whole, key=fits.__getitem__)]
            if (best := max(fits, key=fits.__getitem__)) == last:
                break
        ordered = sorted(fits, key=lambda rule: -fits[rule])
        return [rule for rule in ordered if fits[rule] >= fits[best] - TIE_MARGIN]

    def _beyond(self, chances: np.ndarray) -> Objective:
        """Return an objective for how far a rule's labels are worse than these chances."""
        gains = self._labeled[:, None] * gains_of(self._objective.bugs, chances)
        return replace(self._objective, gains=gains, rows=self._labeled)

    def _log_likelihood(self, chances: np.ndarray) -> float:
        chances = chances[self._labeled].clip(1e-4, 0.99)
        return float(np.log(np.where(self._bugs[self._labeled], chances, 1 - chances)).sum())

    def _fitted(
        self, rule: Rule, chances: np.ndarray, prior_passes: int = PRIOR_PASSES
    ) -> tuple[float, float]:
        """Return the chance that a cause adds, and the log-likelihood that it gains."""
        rows, added = self._mask(rule) & self._labeled, np.linspace(0, 0.99, 100)
        prior = prior_passes * np.log1p(-added)
        fit = gains_of(self._bugs[rows], chances[rows], added).sum(0) + prior
        return float(added[fit.argmax()]), float(fit.max())

    def _gain_by_shift(self, rule: Rule, chances: np.ndarray) -> float:
        """Return the log-likelihood that a mere shift of the members' log-odds would gain."""
        rows = self._mask(rule) & self._labeled
        spread = min(SHIFT_SD.get(source, OTHER_SHIFT_SD) for source in self._search.sources(rule))
        spread = spread if self._search.apart.isdisjoint(rule) else OTHER_SHIFT_SD
        shifts = np.linspace(0, 4, 41)
        odds = logit(chances[rows].clip(1e-4, 0.99))[:, None] + shifts
        fit = (self._bugs[rows, None] * odds - np.logaddexp(0, odds)).sum(0)
        return float((fit - fit[0] - (shifts / spread) ** 2 / 2).max())

    def _trend(self, places: np.ndarray, *left_out: Rule) -> np.ndarray:
        bugs = self._bugs.copy()
        for rule in (*self.added, *left_out):
            bugs[self._mask(rule)] = np.nan
        known = bugs if not np.isnan(bugs).all() else self._bugs
        return fit_bug_chances(places, known, graded=self._graded)

    def _with_causes(self, chances: np.ndarray) -> np.ndarray:
        for rule, added in self.added.items():
            chances = chances + self._mask(rule) * added * (1 - chances)
        return chances
