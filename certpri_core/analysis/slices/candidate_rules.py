"""Which rules to suspect, from labels that the queue chose.

A queue serves likely bugs, so a group's share of bugs among its labels says little. Instead:

1. A trend along the ranking gives each input a chance of being a bug.
2. A *cause* is a rule whose labeled members are bugs more often than the trend allows. It adds a
   chance of its own to all of its members, labeled or not.
3. Slices are the rules under which the labels, and those chances for the rest, are highest.

Both searches score a rule by the likelihood ratio of an added chance, as scan statistics do.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri, pdtrc

from certpri_core.analysis.slices.attributes.attribute_table import Source, Trait, Traits, island
from certpri_core.analysis.slices.attributes.isolated_clusters import find_islands
from certpri_core.analysis.slices.beam_search import LENIENCE, Goal, Searcher, gains_of
from certpri_core.analysis.slices.excess_bugs import Causes
from certpri_core.analysis.slices.rules import SAME, Rule, name_of, overlap

MOST_SLICES, MOST_ALIASES = 8, 2
MOST_LABELED, MOST_UNLABELED = 4000, 6000  # rows in a search, however large the run is
SHORT_LIST = 3
SEEDS, MOST_ISLANDS = 48, 12
ISLAND_RISK = 0.05  # that chance alone lets one through


@dataclass(frozen=True)
class Evidence:
    """One value an input in each array."""

    bugs: np.ndarray  # 1, 0, or NaN without a verdict
    ranks: np.ndarray  # from 1
    beliefs: np.ndarray  # the queue's own chances of a bug, of which only the order is used
    graded: bool


@dataclass(frozen=True)
class Proposal:
    rule: Rule
    worth: float
    aliases: tuple[Rule, ...] = ()


class Proposer:
    def __init__(self, traits: Traits, evidence: Evidence, islands: Sequence[Trait] = ()) -> None:
        total, unknown = len(traits), np.isnan(evidence.bugs)
        parts = [_sample(~unknown, MOST_LABELED), _sample(unknown, MOST_UNLABELED)]
        rows = np.concatenate([rows for rows, _ in parts])
        self._shares = np.concatenate([np.full(len(rows), w / total) for rows, w in parts])
        self._bugs, self._labeled = evidence.bugs[rows], ~unknown[rows]
        self._places = -ndtri((evidence.ranks[rows] - 0.5) / total)
        order = np.lexsort((evidence.ranks[rows], -evidence.beliefs[rows]))
        believed = -ndtri(np.cumsum(self._shares[order]) - self._shares[order] / 2)[order.argsort()]
        self.searcher = Searcher(
            traits.with_islands([*islands, *self._islands(traits, rows)]), rows
        )
        self._goal = Goal(np.empty(0), np.nan_to_num(self._bugs), self._shares)
        causes = Causes(self.searcher, self._goal, self._bugs, self._places, graded=evidence.graded)
        self._causes, self._rivals = tuple(causes.added), causes.rivals
        self._chances = causes.chances(believed)
        self._expected = np.where(self._labeled, self._bugs, self._chances)
        self._whole = self._crowding(np.zeros(len(rows), np.int64))

    def proposals(self) -> list[Proposal]:
        """Each must add to those before it, so a part of one comes up only if it is far worse."""
        found: list[Proposal] = []
        cells = np.zeros(len(self._bugs), np.int64)
        for _ in range(MOST_SLICES):
            ranked = self.searcher.ranked(self._crowding(cells), self._causes)
            if not self._is_enough(ranked, lenient=len(found) < SHORT_LIST):
                break
            added, rule = ranked[0]
            mask = self.searcher.mask  # a cause's bounds were set with more care
            rule = next((c for c in self._causes if overlap(mask(c), mask(rule)) >= SAME), rule)
            aliases = self._aliases(rule, [other for _, other in ranked[1:]])
            found = self._merged(found, Proposal(rule, (added + self.worth(rule)) / 2, aliases))
            cells = 2 * cells + self.searcher.mask(rule)
        for rule in self._causes:  # one that is in doubt adds little chance, but is worth a check
            if not self._like(rule, found):
                found.append(Proposal(rule, self.worth(rule)))
        for rule, rival in self._rivals.items():
            if not self._like(rival, found):
                found.append(Proposal(rival, self._like(rule, found)[0].worth))
        found.sort(key=lambda proposal: -proposal.worth)
        # Large groups of doubtful inputs must not push a blind spot off the short list.
        for rule in self._causes[:1]:
            if (at := found.index(self._like(rule, found)[0])) >= SHORT_LIST:
                worth = (found[SHORT_LIST - 2].worth + found[SHORT_LIST - 1].worth) / 2
                found.insert(SHORT_LIST - 1, replace(found.pop(at), worth=worth))
        return found[:MOST_SLICES]

    def worth(self, rule: Rule) -> float:
        return self.searcher.worth(rule, self._whole)

    def unlabeled_rate(self, rule: Rule) -> float:
        """The mean chance of a bug among a rule's unlabeled members."""
        mask = self.searcher.mask(rule)
        rows = next(rows for rows in (mask & ~self._labeled, mask, ~mask) if rows.any())
        return float(self._chances[rows].mean())

    def hints(self, rule: Rule) -> dict[int, str]:
        """For each cluster in a rule, the plain rule that best tells it from other inputs."""
        traits, hints = self.searcher.traits, {}
        for condition in rule:
            if traits.all[condition.trait].source == Source.CLUSTER:
                inside = self.searcher.mask((condition,))
                goal = Goal(
                    gains_of(inside, np.full(len(inside), inside.mean())),
                    1.0 * inside,
                    self._shares,
                    fewest_bugs=int(0.6 * inside.sum()) + 1,
                    clusters=False,
                    most_conditions=2,
                )
                for worth, plain in self.searcher.ranked(goal)[:1]:
                    if worth > 0:
                        hints[condition.trait] = f" (in most, {name_of(plain, traits)})"
        return hints

    def _like(self, rule: Rule, found: list[Proposal]) -> list[Proposal]:
        mask = self.searcher.mask
        return [old for old in found if overlap(mask(rule), mask(old.rule)) >= SAME]

    def _is_enough(self, ranked: list[tuple[float, Rule]], *, lenient: bool) -> bool:
        return bool(ranked) and ranked[0][0] > -lenient * LENIENCE * self.searcher.cost(
            ranked[0][1]
        )

    def _islands(self, traits: Traits, rows: np.ndarray) -> list[Trait]:
        """Those that known bugs lead to, starting from the bugs that the model was surest of.

        In many dimensions any few guides lie apart, so bugs must crowd in the other half too.
        """
        guides = (self._bugs == 1) & may_guide(rows)
        if traits.points is None or not guides.any():
            return []
        seeds = np.flatnonzero(guides)[np.argsort(self._places[guides])][:SEEDS]
        points = traits.points[rows].astype(np.float32)
        directions, cuts = find_islands(points, seeds, guides)
        others = ~may_guide(rows)
        inside, bugs = points[others] @ directions.T > cuts, 1.0 * (self._bugs[others] == 1)
        usual = inside.sum(0) * bugs.sum() / max(1, len(bugs))
        found = bugs @ inside
        real = (found > 1) & (pdtrc(found.clip(1) - 1, usual) * len(cuts) < ISLAND_RISK)
        return list(map(island, directions[real], cuts[real]))[:MOST_ISLANDS]

    def _crowding(self, cells: np.ndarray) -> Goal:
        """How far bugs crowd into a rule, beyond the mean of each input's cell.

        The evidence is weighed as if only the known bugs had been counted.
        """
        mass = self._shares * self._expected
        rates = np.bincount(cells, mass)[cells] / np.bincount(cells, self._shares)[cells]
        weights = self._shares * self._goal.bugs.sum() / mass.sum()
        return replace(
            self._goal,
            gains=weights[:, None] * gains_of(self._expected, rates),
            paid=self._causes,
        )

    def _aliases(self, rule: Rule, others: list[Rule]) -> tuple[Rule, ...]:
        """Rules that say the same with other traits."""
        mask, used, found = self.searcher.mask(rule), {c.trait for c in rule}, []
        for other in others:
            traits = {condition.trait for condition in other}
            plain = all(self.searcher.traits.all[at].source != Source.CLUSTER for at in traits)
            if plain and not traits & used and overlap(mask, self.searcher.mask(other)) >= SAME:
                found.append(other)
                used |= traits
        return tuple(found[:MOST_ALIASES])

    def _merged(self, found: list[Proposal], new: Proposal) -> list[Proposal]:
        """Of two that say the same, the later becomes an alias of the earlier."""
        mask = self.searcher.mask(new.rule)
        for at, old in enumerate(found):
            if overlap(mask, self.searcher.mask(old.rule)) >= SAME:
                return [
                    *found[:at],
                    replace(old, aliases=(*old.aliases, new.rule)),
                    *found[at + 1 :],
                ]
        return [*found, new]


def may_guide(indices: np.ndarray) -> np.ndarray:
    """Half of the inputs. The other half's labels can then test an island that these led to."""
    return (indices * 2654435761 >> 16) % 2 == 0


def _sample(mask: np.ndarray, most: int) -> tuple[np.ndarray, float]:
    """Some of the masked inputs, and how many each stands for. A new label changes few of them."""
    rows = np.flatnonzero(mask)
    if len(rows) <= most:
        return rows, 1.0
    draws = np.random.default_rng([*b"slices"]).random(len(mask), np.float32)[rows]
    chosen = rows[draws < most / len(rows)]
    return chosen, len(rows) / len(chosen)
