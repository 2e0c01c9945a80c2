"""Propose the rules that may be slices, from labels that the queue chose.

A queue serves likely bugs, so a group's share of bugs among its labels says little. Instead:

1. A trend along the ranking gives each input a chance of being a bug.
2. A *cause* is a rule whose labeled members are bugs more often than the trend allows. It adds a
   chance of its own to all of its members, labeled or not.
3. Slices are the rules under which the labels, and those chances for the rest, are highest.

Both searches score a rule by the likelihood ratio of an added chance, as scan statistics do.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri, pdtrc

from certpri_core.analysis.slices.attributes.attribute_table import (
    Attribute,
    AttributeTable,
    Source,
)
from certpri_core.analysis.slices.attributes.clusters import as_attribute, find_clusters
from certpri_core.analysis.slices.beam_search import LENIENCE, BeamSearch, Objective, gains_of
from certpri_core.analysis.slices.excess_bugs import Causes
from certpri_core.analysis.slices.rules import Rule

MAX_SLICES, MAX_ALIASES = 8, 2
MAX_LABELED, MAX_UNLABELED = 4000, 6000  # rows in a search, however large the run is
SHORT_LIST = 3
SEEDS, MAX_ISOLATED = 48, 12
CLUSTER_ALPHA = 0.05  # the risk that chance alone lets one through


@dataclass(frozen=True)
class BugEvidence:
    """What is known of the bugs. Each array has one value for each input."""

    bugs: np.ndarray  # 1, 0, or NaN without a verdict
    ranks: np.ndarray  # from 1
    queue_chances: np.ndarray  # the queue's own chances of a bug, of which only the order is used
    graded: bool


@dataclass(frozen=True)
class Proposal:
    rule: Rule
    score: float
    aliases: tuple[Rule, ...] = ()


class Proposer:
    def __init__(
        self, attributes: AttributeTable, evidence: BugEvidence, isolated: Sequence[Attribute] = ()
    ) -> None:
        unknown = np.isnan(evidence.bugs)
        rows, self._shares, self._places = search_rows(~unknown, unknown, evidence.ranks)
        self._bugs, self._labeled = evidence.bugs[rows], ~unknown[rows]
        order = np.lexsort((evidence.ranks[rows], -evidence.queue_chances[rows]))
        quantiles = np.cumsum(self._shares[order]) - self._shares[order] / 2
        queue_places = -ndtri(quantiles)[order.argsort()]
        isolated = [*isolated, *self._isolated_clusters(attributes, rows)]
        self.search = BeamSearch(attributes.with_clusters(isolated), rows)
        self._objective = Objective(np.empty(0), np.nan_to_num(self._bugs), self._shares)
        graded = evidence.graded
        causes = Causes(self.search, self._objective, self._bugs, self._places, graded=graded)
        self._causes, self._rivals = tuple(causes.added), causes.rivals
        self._expected = np.where(self._labeled, self._bugs, causes.chances(queue_places))
        self._whole = self._excess(np.zeros(len(rows), np.int64))

    def proposals(self) -> list[Proposal]:
        """Return the best rules. A part of an earlier one comes up only if it is far worse."""
        found: list[Proposal] = []
        cells = np.zeros(len(self._bugs), np.int64)
        for _ in range(MAX_SLICES):
            ranked = self.search.ranked(self._excess(cells), self._causes)
            lenience = LENIENCE if len(found) < SHORT_LIST else 0
            if not ranked or ranked[0][0] <= -lenience * self.search.cost(ranked[0][1]):
                break
            added, rule = ranked[0]
            # A cause with the same members is preferred, since its bounds were set with more care.
            rule = next((cause for cause in self._causes if self.search.same(cause, rule)), rule)
            if like := self._like(rule, found):
                found[found.index(like[0])] = replace(like[0], aliases=(*like[0].aliases, rule))
            else:
                aliases = self._aliases(rule, [other for _, other in ranked[1:]])
                found.append(Proposal(rule, (added + self.score(rule)) / 2, aliases))
            cells = 2 * cells + self.search.mask(rule)
        for rule in self._causes:  # a doubtful one adds little chance, but is worth confirming
            if not self._like(rule, found):
                found.append(Proposal(rule, self.score(rule)))
        for rule, rival in self._rivals.items():
            if not self._like(rival, found):
                found.append(Proposal(rival, self._like(rule, found)[0].score))
        found.sort(key=lambda proposal: -proposal.score)
        # Large groups of doubtful inputs must not push a blind spot off the short list.
        for rule in self._causes[:1]:
            if (at := found.index(self._like(rule, found)[0])) >= SHORT_LIST:
                score = (found[SHORT_LIST - 2].score + found[SHORT_LIST - 1].score) / 2
                found.insert(SHORT_LIST - 1, replace(found.pop(at), score=score))
        return found[:MAX_SLICES]

    def score(self, rule: Rule) -> float:
        return self.search.score(rule, self._whole)

    def log_rivals(self, rule: Rule) -> float:
        """Return the logarithm of how many rules this one was chosen among."""
        # Rules of each length share the risk. Any seed may have led to an isolated cluster.
        return math.log(6) + self.search.length(rule) * math.log(self.search.conditions + SEEDS)

    def hints(self, rule: Rule) -> dict[int, Rule]:
        """Return, for each cluster in a rule, the plain rule that best tells it from the rest."""
        attributes, hints = self.search.attributes, {}
        for condition in rule:
            if attributes.all[condition.attribute].source == Source.CLUSTER:
                inside = self.search.mask((condition,))
                objective = Objective(
                    gains_of(inside, np.full(len(inside), inside.mean())),
                    1.0 * inside,
                    self._shares,
                    min_bugs=int(0.6 * inside.sum()) + 1,
                    clusters=False,
                    max_conditions=2,
                )
                for score, plain in self.search.ranked(objective)[:1]:
                    if score > 0:
                        hints[condition.attribute] = plain
        return hints

    def _like(self, rule: Rule, found: list[Proposal]) -> list[Proposal]:
        return [old for old in found if self.search.same(rule, old.rule)]

    def _isolated_clusters(self, attributes: AttributeTable, rows: np.ndarray) -> list[Attribute]:
        """Find isolated clusters around known bugs, from those that the model was surest of.

        In many dimensions any few bugs lie apart, so the held-out half must have an excess too.
        """
        eligible = (self._bugs == 1) & in_fitting_half(rows)
        if attributes.points is None or not eligible.any():
            return []
        seeds = np.flatnonzero(eligible)[np.argsort(self._places[eligible])][:SEEDS]
        points = attributes.points[rows].astype(np.float32)
        directions, cuts = find_clusters(points, seeds, eligible)
        others = ~in_fitting_half(rows)
        inside, bugs = points[others] @ directions.T > cuts, 1.0 * (self._bugs[others] == 1)
        usual = inside.sum(0) * bugs.sum() / max(1, len(bugs))
        found = bugs @ inside
        real = (found > 1) & (pdtrc(found.clip(1) - 1, usual) * len(cuts) < CLUSTER_ALPHA)
        return list(map(as_attribute, directions[real], cuts[real]))[:MAX_ISOLATED]

    def _excess(self, cells: np.ndarray) -> Objective:
        """Return the objective that measures a rule's bugs beyond the mean of each input's cell.

        The evidence is weighed as if only the known bugs had been counted.
        """
        mass = self._shares * self._expected
        rates = np.bincount(cells, mass)[cells] / np.bincount(cells, self._shares)[cells]
        weights = self._shares * self._objective.bugs.sum() / mass.sum()
        gains = weights[:, None] * gains_of(self._expected, rates)
        return replace(self._objective, gains=gains, paid=self._causes)

    def _aliases(self, rule: Rule, others: list[Rule]) -> tuple[Rule, ...]:
        """Return rules that describe much the same members with other attributes."""
        used, found = {c.attribute for c in rule}, []
        for other in others:
            attributes = {condition.attribute for condition in other}
            plain = Source.CLUSTER not in self.search.sources(other)
            if plain and not attributes & used and self.search.same(rule, other):
                found.append(other)
                used |= attributes
        return tuple(found[:MAX_ALIASES])


def in_fitting_half(indices: np.ndarray) -> np.ndarray:
    """Pick half of the inputs by a hash. The other half can test a cluster fitted to these."""
    return (indices * 2654435761 >> 16) % 2 == 0


def search_rows(
    labeled: np.ndarray, others: np.ndarray, ranks: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Sample two masks. Return the rows, each one's share of all inputs, and its normal score."""
    parts = [_sample(labeled, MAX_LABELED), _sample(others, MAX_UNLABELED)]
    rows = np.concatenate([own for own, _ in parts])
    shares = np.concatenate([np.full(len(own), each / len(ranks)) for own, each in parts])
    return rows, shares, -ndtri((ranks[rows] - 0.5) / len(ranks))


def _sample(mask: np.ndarray, most: int) -> tuple[np.ndarray, float]:
    """Sample the masked inputs, and say how many each stands for. A new label changes few."""
    rows = np.flatnonzero(mask)
    if len(rows) <= most:
        return rows, 1.0
    draws = np.random.default_rng([*b"slices"]).random(len(mask), np.float32)[rows]
    chosen = rows[draws < most / len(rows)]
    return chosen, len(rows) / len(chosen)
