"""A beam search for the rule whose members' gains add up to the most."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from certpri_core.slices.rules import Condition, Rule, narrowed
from certpri_core.slices.traits import Source, Trait, Traits

MOST_CONDITIONS = 3
FEWEST_BUGS = 3
BEAM = 5
KEPT_A_CONDITION = 0.87  # of the gain, so that a condition must add a share of it
KEPT_A_CLUSTER = 0.8  # a plain rule says more, so it wins where the two are close
THRESHOLD_COST = 2.0  # neighbouring thresholds are nearly one hypothesis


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


class Searcher:
    """Over some rows of the traits.

    A rule's worth is its gain, less the logarithm of how many conditions it was chosen among.
    """

    def __init__(self, traits: Traits, rows: np.ndarray) -> None:
        self.traits = traits
        self._matrix, self._offsets = traits.one_hot(rows)
        self._by_code = self._matrix.tocsc()
        self._masks: dict[Condition, np.ndarray] = {}
        kinds = Counter(trait.source for trait in traits.all)
        self._costs = np.array([_cost(trait, kinds) for trait in traits.all])
        self._is_cluster = np.array([trait.source == Source.CLUSTER for trait in traits.all], bool)
        conditions = [(at, *span) for at, t in enumerate(traits.all) for span in _spans(t)]
        self._conditions = np.array(conditions, np.int64).reshape(-1, 3)
        self._trait, low, high = self._conditions.T
        self._starts, self._stops = (self._offsets[self._trait] + end for end in (low, high + 1))
        self._firsts = self._trait.searchsorted(np.arange(len(traits.all) + 1))

    @property
    def conditions(self) -> int:
        return len(self._conditions)

    def mask(self, rule: Rule) -> np.ndarray:
        return np.logical_and.reduce([self._mask(condition) for condition in rule])

    def length(self, rule: Rule) -> int:
        """A range is two conditions."""
        return len(self._asked(rule))

    def cost(self, rule: Rule) -> float:
        return self._price(rule)[1]

    def worth(self, rule: Rule, goal: Goal) -> float:
        kept, cost = self._price(rule)
        return kept * float(goal.gains[self.mask(rule)].sum(0).max()) - cost / (
            1 + (rule in goal.paid)
        )

    def ranked(self, goal: Goal, hunches: Iterable[Rule] = ()) -> list[tuple[float, Rule]]:
        """The rules that the search met, each with its worth, the best first."""
        summed = np.c_[goal.gains, goal.bugs, goal.weights].astype(np.float32)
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

        beam: list[Rule] = [()]
        for _ in range(goal.most_conditions):
            beam = extend(beam)
        worths.update({r: self.worth(r, goal) for r in hunches if self._allowed(r, goal)})
        for _ in range(2 if worths else 0):  # an early condition may not suit the later ones
            best = max(worths, key=worths.__getitem__)
            extend([best[:at] + best[at + 1 :] for at in range(len(best))])
            extend([best] if self.length(best) < goal.most_conditions else [])
        return sorted(((worth, rule) for rule, worth in worths.items()), reverse=True)

    def _children(self, parent: Rule, summed: np.ndarray, goal: Goal) -> dict[Rule, float]:
        """The best few rules with one more condition, each on another trait."""
        if not self.conditions:
            return {}
        rows = np.flatnonzero(self.mask(parent)) if parent else slice(None)
        by_code = (self._matrix[rows] if parent else self._matrix).T @ summed[rows]
        running = np.zeros((summed.shape[1], len(by_code) + 1))
        np.cumsum(by_code.T, axis=1, dtype=np.float64, out=running[:, 1:])
        bugs = running[-2, self._stops] - running[-2, self._starts]
        usable = np.flatnonzero(bugs > goal.fewest_bugs - 0.5)
        sums = running[:, self._stops[usable]] - running[:, self._starts[usable]]
        trait, (kept, cost) = self._trait[usable], self._price(parent)
        factor = np.where(self._is_cluster[trait], KEPT_A_CLUSTER, 1) * kept
        worth = np.full(self.conditions, -np.inf)
        gain = factor * sums[:-2].max(0) * (KEPT_A_CONDITION if parent else 1)
        narrows = sums[-1] < 0.99 * goal.weights[rows].sum()
        narrows &= goal.clusters | ~self._is_cluster[trait]
        worth[usable[narrows]] = (gain - cost - self._costs[trait])[narrows]
        best = np.maximum.reduceat(worth, self._firsts[:-1])
        children = {}
        for at in np.argsort(-best, kind="stable")[:BEAM]:
            if np.isfinite(best[at]):
                # Of thresholds that tie, the middle one is the likeliest to be right.
                own = worth[self._firsts[at] : self._firsts[at + 1]]
                ties = self._firsts[at] + np.flatnonzero(own >= best[at] - 1e-6)
                new = Condition(*self._conditions[ties[len(ties) // 2]].tolist())
                children[narrowed(parent, new)] = float(best[at])
        return children

    def _price(self, rule: Rule) -> tuple[float, float]:
        """The share of its gain that a rule keeps, and its cost."""
        traits = self._asked(rule)
        kept = KEPT_A_CONDITION ** max(0, len(traits) - 1)
        return kept * KEPT_A_CLUSTER ** self._is_cluster[traits].sum(), self._costs[traits].sum()

    def _asked(self, rule: Rule) -> list[int]:
        ranges = [c.trait for c in rule if _is_range(self.traits.all[c.trait], c)]
        return [condition.trait for condition in rule] + ranges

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


def _cost(trait: Trait, kinds: Counter[str]) -> float:
    choices = np.log(trait.missing or 1)
    within = min(choices, THRESHOLD_COST) if trait.edges and not trait.exact else choices
    return float(np.log(len(kinds) * kinds[trait.source]) + within)
