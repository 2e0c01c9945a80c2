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
from scipy.special import expit, logit, ndtri

from certpri_core.rankers.learning.forecast import chances_along
from certpri_core.slices.islands import find_islands
from certpri_core.slices.rules import Rule, name_of, overlap
from certpri_core.slices.search import Goal, Searcher
from certpri_core.slices.traits import Source, Trait, Traits, island

MOST_SLICES, MOST_CAUSES, MOST_ALIASES = 8, 4, 2
MOST_LABELED, MOST_UNLABELED = 4000, 6000  # rows in a search, however large the run is
ADDED_CHANCES = np.array([0.01, 0.04, 0.12, 0.28, 0.55, 0.9])
DOUBTERS = 2  # imagined passes in each cause, since it was chosen for looking bad
# A suspicion can be checked, so a short list takes rules that fall a little short of their cost.
SHORT_LIST, LENIENCE = 3, 0.3
SEEDS, MOST_ISLANDS = 48, 12
# How far a group's log-odds may stray from the trend without any cause. Those of classes and of
# looks often do, and that says nothing about their surest inputs.
STRAYING = {Source.PREDICTION: 0.8, Source.PROPERTY: 0.8, Source.CLUSTER: 0.8}
OTHER_STRAYING = 0.3
SAME = 0.6  # Jaccard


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
        self._graded, total = evidence.graded, len(traits)
        unknown = np.isnan(evidence.bugs)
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
        self._causes: dict[Rule, float] = {}
        self._find_causes()
        self._chances = self._chances_from(self._trend(believed))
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
            aliases = self._aliases(rule, [other for _, other in ranked[1:]])
            found = self._merged(found, Proposal(rule, (added + self.worth(rule)) / 2, aliases))
            cells = 2 * cells + self.searcher.mask(rule)
        for rule in self._causes:  # one that is in doubt adds little chance, but is worth a check
            masks = (self.searcher.mask(old.rule) for old in found)
            if all(overlap(self.searcher.mask(rule), mask) < SAME for mask in masks):
                found.append(Proposal(rule, self.worth(rule)))
        return sorted(found, key=lambda proposal: -proposal.worth)[:MOST_SLICES]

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
                    _gains(inside, np.full(len(inside), inside.mean())),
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

    def _is_enough(self, ranked: list[tuple[float, Rule]], *, lenient: bool) -> bool:
        return bool(ranked) and ranked[0][0] > -lenient * LENIENCE * self.searcher.cost(
            ranked[0][1]
        )

    def _islands(self, traits: Traits, rows: np.ndarray) -> list[Trait]:
        """Those that known bugs lead to, starting from the bugs that the model was surest of."""
        guides = (self._bugs == 1) & may_guide(rows)
        if traits.points is None or not guides.any():
            return []
        seeds = np.flatnonzero(guides)[np.argsort(self._places[guides])][:SEEDS]
        found = find_islands(traits.points[rows].astype(np.float32), seeds, guides)
        return list(map(island, *found))[:MOST_ISLANDS]

    def _find_causes(self) -> None:
        def best(chances: np.ndarray, *hunches: Rule) -> Rule | None:
            gains = self._labeled[:, None] * _gains(self._goal.bugs, chances)
            ranked = self.searcher.ranked(replace(self._goal, gains=gains), hunches)
            return ranked[0][1] if self._is_enough(ranked, lenient=len(self._causes) < 2) else None

        for _ in range(MOST_CAUSES):
            if (rule := best(self._with_causes(self._trend(self._places)))) is None:
                return
            # The cause has bent the trend, so look again from a trend that leaves it out.
            chances = self._with_causes(self._trend(self._places, rule))
            rule = best(chances, rule) or rule
            if rule in self._causes:
                return
            self._causes[rule] = self._added(rule, chances)[0]

    def _added(self, rule: Rule, chances: np.ndarray) -> tuple[float, float]:
        """The chance that a cause adds, and the log-likelihood that the labels gain by it."""
        rows, added = self.searcher.mask(rule) & self._labeled, np.linspace(0, 0.99, 100)
        fit = _gains(self._bugs[rows], chances[rows], added).sum(0) + DOUBTERS * np.log1p(-added)
        return float(added[fit.argmax()]), float(fit.max())

    def _chances_from(self, chances: np.ndarray) -> np.ndarray:
        """A learning queue picks a group's worst members, so a cause must beat its beliefs too."""
        for rule in self._causes:
            added, gain = self._added(rule, chances)
            trust = expit(
                gain - self._gain_by_straying(rule, chances) - self.searcher.cost(rule) / 3
            )
            chances = chances + self.searcher.mask(rule) * trust * added * (1 - chances)
        return chances

    def _gain_by_straying(self, rule: Rule, chances: np.ndarray) -> float:
        traits, rows = self.searcher.traits.all, self.searcher.mask(rule) & self._labeled
        spread = min(STRAYING.get(Source(traits[c.trait].source), OTHER_STRAYING) for c in rule)
        shifts = np.linspace(0, 4, 41)
        odds = logit(chances[rows].clip(1e-4, 0.99))[:, None] + shifts
        fit = (self._bugs[rows, None] * odds - np.logaddexp(0, odds)).sum(0)
        return float((fit - fit[0] - (shifts / spread) ** 2 / 2).max())

    def _trend(self, places: np.ndarray, *left_out: Rule) -> np.ndarray:
        bugs = self._bugs.copy()
        for rule in (*self._causes, *left_out):
            bugs[self.searcher.mask(rule)] = np.nan
        known = bugs if not np.isnan(bugs).all() else self._bugs
        return chances_along(places, known, graded=self._graded)

    def _with_causes(self, chances: np.ndarray) -> np.ndarray:
        for rule, added in self._causes.items():
            chances = chances + self.searcher.mask(rule) * added * (1 - chances)
        return chances

    def _crowding(self, cells: np.ndarray) -> Goal:
        """How far bugs crowd into a rule, beyond the mean of each input's cell.

        The evidence is weighed as if only the known bugs had been counted.
        """
        mass = self._shares * self._expected
        rates = np.bincount(cells, mass)[cells] / np.bincount(cells, self._shares)[cells]
        weights = self._shares * self._goal.bugs.sum() / mass.sum()
        return replace(
            self._goal,
            gains=weights[:, None] * _gains(self._expected, rates),
            paid=tuple(self._causes),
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


def _gains(bugs: np.ndarray, chances: np.ndarray, added: np.ndarray = ADDED_CHANCES) -> np.ndarray:
    """Rows × added chances: the log-likelihood ratio of p + added·(1 − p) against p."""
    chances = chances.clip(1e-4, 0.99)[:, None]
    hit = np.log1p(added * (1 - chances) / chances)
    return bugs[:, None] * hit + (1 - 1.0 * bugs[:, None]) * np.log1p(-added)
