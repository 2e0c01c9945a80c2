"""A beam search for the rule whose members' gains add up to the most."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from certpri_core.analysis.slices.attributes.attribute_table import Source, Trait, Traits
from certpri_core.analysis.slices.rule_complexity import RANGE_COST, costs_of, spans_apart
from certpri_core.analysis.slices.rules import Condition, Rule, narrowed

MOST_CONDITIONS = 3
FEWEST_BUGS = 3
BEAM, WIDE_BEAM = 5, 12
ADDED_CHANCES = np.array([0.01, 0.04, 0.12, 0.28, 0.55, 0.9])
LENIENCE = 0.4  # a suspicion can be checked, so the first few may fall this short of their cost
KEPT_A_CONDITION = 0.87  # of the gain, so that a condition must add a share of it
KEPT_A_CLUSTER = 0.8  # a plain rule says more, so it wins where the two are close
KEPT_APART = 1.15  # a valley in the values marks a kind of input, so it wins likewise


@dataclass(frozen=True)
class Goal:
    """`gains` is rows × hypotheses, and a rule takes its best hypothesis."""

    gains: np.ndarray
    bugs: np.ndarray  # 1 for each known bug
    weights: np.ndarray  # the share of all inputs that each row stands for
    fewest_bugs: int = FEWEST_BUGS
    largest_share: float = 0.6
    clusters: bool = True
    paid: tuple[Rule, ...] = ()  # an earlier search chose these, so they cost half
    most_conditions: int = MOST_CONDITIONS
    rows: np.ndarray | None = None  # True for those with any gain, if they are few

    def summed(self) -> np.ndarray:
        """The columns that a search adds up."""
        return np.c_[self.gains, self.bugs, self.weights].astype(np.float32)


class Searcher:
    """Over some rows of the traits.

    A rule's worth is its gain, less the logarithm of how many conditions it was chosen among.
    """

    def __init__(self, traits: Traits, rows: np.ndarray) -> None:
        self.traits = traits
        self._matrix, self._offsets = traits.one_hot(rows)
        self._by_code = self._matrix.tocsc()
        self._masks: dict[Condition, np.ndarray] = {}
        self._is_cluster = np.array([trait.source == Source.CLUSTER for trait in traits.all], bool)
        conditions = [(at, *span) for at, t in enumerate(traits.all) for span in _spans(t)]
        self._conditions = np.array(conditions, np.int64).reshape(-1, 3)
        self._trait, low, high = self._conditions.T
        self._starts, self._stops = (self._offsets[self._trait] + end for end in (low, high + 1))
        self._firsts = self._trait.searchsorted(np.arange(len(traits.all) + 1))
        self._costs = costs_of(traits.all, self._conditions)
        self._kept = np.where(self._is_cluster[self._trait], KEPT_A_CLUSTER, 1.0)
        counts = np.diff(self._by_code.indptr)
        self.apart = {
            Condition(at, *span)
            for at, trait in enumerate(traits.all[: len(traits.codes)])
            for span in spans_apart(trait, counts[self._offsets[at] :][: trait.missing])
        }
        for place in map(self._place, self.apart):  # they are few, and pay as a source of their own
            self._costs[place] = min(self._costs[place], np.log(len(Source) * len(self.apart)))
            self._kept[place] = KEPT_APART

    @property
    def conditions(self) -> int:
        return len(self._conditions)

    def mask(self, rule: Rule) -> np.ndarray:
        return np.logical_and.reduce([self._mask(condition) for condition in rule])

    def length(self, rule: Rule) -> int:
        """A range is two conditions."""
        return len(self._asked(rule))

    def cost(self, rule: Rule) -> float:
        return self.price(rule)[1]

    def worth(self, rule: Rule, goal: Goal) -> float:
        kept, cost = self.price(rule)
        return kept * float(goal.gains[self.mask(rule)].sum(0).max()) - cost / (
            1 + (rule in goal.paid)
        )

    def ranked(self, goal: Goal, hunches: Iterable[Rule] = ()) -> list[tuple[float, Rule]]:
        """The rules that the search met, each with its worth, the best first."""
        summed = goal.summed()
        worths: dict[Rule, float] = {}
        tried: set[Rule] = set()

        def extend(parents: Iterable[Rule]) -> list[Rule]:
            children: dict[Rule, float] = {}
            for parent in parents:
                if parent not in tried:
                    tried.add(parent)
                    children |= self._children(parent, summed, goal)
            worths.update({r: w for r, w in children.items() if self._allowed(r, goal)})
            return sorted(children, key=lambda rule: -children[rule])[:BEAM]

        beam = extend([()])
        if goal.rows is not None:  # half of a rule may be worth less alone than a cheap, idle one
            beam += self._children((), summed, goal, wide=True)
        for _ in range(goal.most_conditions - 1):
            beam = extend(beam)
        worths.update({r: self.worth(r, goal) for r in hunches if self._allowed(r, goal)})
        for _ in range(2 if worths else 0):  # an early condition may not suit the later ones
            best = max(worths, key=worths.__getitem__)
            extend(self._parents(best, goal))
        return sorted(((worth, rule) for rule, worth in worths.items()), reverse=True)

    def neighbours(self, rule: Rule, goal: Goal) -> list[Rule]:
        """The best rules with one condition dropped, replaced or added."""
        summed, parents = goal.summed(), self._parents(rule, goal)
        children = [child for each in parents for child in self._children(each, summed, goal)]
        return [other for other in (*parents, *children) if other and self._allowed(other, goal)]

    def _parents(self, rule: Rule, goal: Goal) -> list[Rule]:
        shorter = [rule[:at] + rule[at + 1 :] for at in range(len(rule))]
        return [*shorter, rule] if self.length(rule) < goal.most_conditions else shorter

    def _children(
        self, parent: Rule, summed: np.ndarray, goal: Goal, *, wide: bool = False
    ) -> dict[Rule, float]:
        """The best few with one more condition, each on another trait. `wide` ignores costs."""
        if not self.conditions:
            return {}
        masks = [mask for mask in (goal.rows, *map(self._mask, parent)) if mask is not None]
        rows = np.flatnonzero(np.logical_and.reduce(masks)) if masks else slice(None)
        by_code = (self._matrix[rows] if masks else self._matrix).T @ summed[rows]
        running = np.zeros((summed.shape[1], len(by_code) + 1))
        np.cumsum(by_code.T, axis=1, dtype=np.float64, out=running[:, 1:])
        bugs = running[-2, self._stops] - running[-2, self._starts]
        usable = np.flatnonzero(bugs > goal.fewest_bugs - 0.5)
        sums = running[:, self._stops[usable]] - running[:, self._starts[usable]]
        trait, (kept, cost) = self._trait[usable], self.price(parent)
        worth = np.full(self.conditions, -np.inf)
        gain = kept * self._kept[usable] * sums[:-2].max(0) * (KEPT_A_CONDITION if parent else 1)
        narrows = sums[-1] < 0.99 * goal.weights[rows].sum()
        narrows &= goal.clusters | ~self._is_cluster[trait]
        costs = cost + self._costs[usable] + RANGE_COST * sum(trait == c.trait for c in parent)
        worth[usable[narrows]] = (gain if wide else gain - costs)[narrows]
        best = np.maximum.reduceat(worth, self._firsts[:-1])
        children = {}
        for at in np.argsort(-best, kind="stable")[: WIDE_BEAM if wide else BEAM]:
            if np.isfinite(best[at]):
                # Of thresholds that tie, the middle one is the likeliest to be right.
                own = worth[self._firsts[at] : self._firsts[at + 1]]
                ties = self._firsts[at] + np.flatnonzero(own >= best[at] - 1e-6)
                new = Condition(*self._conditions[ties[len(ties) // 2]].tolist())
                children[narrowed(parent, new)] = float(best[at])
        return children

    def price(self, rule: Rule) -> tuple[float, float]:
        """The share of its gain that a rule keeps, and its cost."""
        places = list(map(self._place, self._asked(rule)))
        kept = KEPT_A_CONDITION ** max(0, len(places) - 1)
        cost = self._costs[places].sum() + RANGE_COST * (len(places) - len(rule))
        return kept * float(self._kept[places].prod()), float(cost)

    def _asked(self, rule: Rule) -> list[Condition]:
        return [*rule, *(c for c in rule if _is_range(self.traits.all[c.trait], c))]

    def _place(self, condition: Condition) -> int:
        """A range has none of its own, and takes the last of its trait."""
        first, stop = self._firsts[condition.trait : condition.trait + 2]
        return int(stop - 1 - (self._conditions[first:stop] == condition).all(1)[::-1].argmax())

    def _allowed(self, rule: Rule, goal: Goal) -> bool:
        mask = self.mask(rule)
        enough = goal.bugs[mask].sum() >= goal.fewest_bugs
        return bool(enough and goal.weights[mask].sum() <= goal.largest_share)

    def _mask(self, condition: Condition) -> np.ndarray:
        if condition not in self._masks:
            first, ends = self._offsets[condition.trait], self._by_code.indptr
            rows = self._by_code.indices[
                ends[first + condition.low] : ends[first + condition.high + 1]
            ]
            self._masks[condition] = np.bincount(rows, minlength=self._matrix.shape[0]) > 0
        return self._masks[condition]


def gains_of(
    bugs: np.ndarray, chances: np.ndarray, added: np.ndarray = ADDED_CHANCES
) -> np.ndarray:
    """Rows × added chances: the log-likelihood ratio of p + added·(1 − p) against p."""
    chances = chances.clip(1e-4, 0.99)[:, None]
    hit = np.log1p(added * (1 - chances) / chances)
    return bugs[:, None] * hit + (1 - 1.0 * bugs[:, None]) * np.log1p(-added)


def _spans(trait: Trait) -> Iterator[tuple[int, int]]:
    """The codes of each condition on a trait."""
    yield trait.missing, trait.missing  # or the flag
    if trait.levels or trait.exact:
        yield from ((code, code) for code in range(trait.missing))
    yield from ((0, code) for code in range(len(trait.edges) - 1))
    yield from ((code, trait.missing - 1) for code in range(1, len(trait.edges)))


def _is_range(trait: Trait, condition: Condition) -> bool:
    inner = condition.low > 0 and condition.high < len(trait.edges) - 1
    return inner and not (trait.exact and condition.low == condition.high)
