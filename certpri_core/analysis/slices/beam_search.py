"""Subgroup discovery by beam search: find the rule whose members' gains add up to the most."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from certpri_core.analysis.slices.attributes.attribute_table import (
    Attribute,
    AttributeTable,
    Source,
)
from certpri_core.analysis.slices.rules import SAME, Condition, Rule, narrowed, overlap

MAX_CONDITIONS = 3
MIN_BUGS = 3
BEAM, WIDE_BEAM = 5, 12
ADDED_CHANCES = np.array([0.01, 0.04, 0.12, 0.28, 0.55, 0.9])
LENIENCE = 0.4  # the first few rules may fall this short of their cost, as they can be confirmed
KEPT_PER_CONDITION = 0.87  # of the gain, so that a condition must add a share of it
KEPT_PER_CLUSTER = 0.8  # a plain rule says more, so it wins where the two are close
KEPT_APART = 1.15  # a valley in the values marks a kind of input, so it wins likewise

THRESHOLD_COST = 2.0  # neighbouring thresholds are nearly one hypothesis
RANGE_COST = 2.0  # beyond that of its two ends, since narrow ranges share few members
COMMON_WORDS = 100  # these cost about the same; beyond them a word's cost grows with its rank
VALLEY = 4  # a valley is this many times less dense than the peaks on both sides
MIN_PEAK_SIZE, MAX_SHARE_APART = 15, 0.25


@dataclass(frozen=True)
class Objective:
    """What a search maximises. `gains` is rows × hypotheses, and a rule takes its best one."""

    gains: np.ndarray
    bugs: np.ndarray  # 1 for each known bug
    weights: np.ndarray  # the share of all inputs that each row stands for
    min_bugs: int = MIN_BUGS
    max_share: float = 0.6
    clusters: bool = True
    paid: tuple[Rule, ...] = ()  # an earlier search chose these, so they cost half
    max_conditions: int = MAX_CONDITIONS
    rows: np.ndarray | None = None  # True for those with any gain, if they are few

    def summed(self) -> np.ndarray:
        """Return the columns that a search adds up."""
        return np.c_[self.gains, self.bugs, self.weights].astype(np.float32)


class BeamSearch:
    """A search over some rows of the attribute table.

    A rule's score is its gain, less the logarithm of how many conditions it was chosen among.
    """

    def __init__(self, attributes: AttributeTable, rows: np.ndarray) -> None:
        self.attributes = attributes
        self._matrix, self._offsets = attributes.one_hot(rows)
        self._by_code = self._matrix.tocsc()
        self._masks: dict[Condition, np.ndarray] = {}
        self._is_cluster = np.array([a.source == Source.CLUSTER for a in attributes.all], bool)
        conditions = [(at, *span) for at, t in enumerate(attributes.all) for span in _spans(t)]
        self._conditions = np.array(conditions, np.int64).reshape(-1, 3)
        self._owners, low, high = self._conditions.T  # `_owners` has each condition's attribute
        self._starts, self._stops = (self._offsets[self._owners] + end for end in (low, high + 1))
        self._firsts = self._owners.searchsorted(np.arange(len(attributes.all) + 1))
        self._costs = costs_of(attributes.all, self._conditions)
        self._kept = np.where(self._is_cluster[self._owners], KEPT_PER_CLUSTER, 1.0)
        counts = np.diff(self._by_code.indptr)
        self.apart = {
            Condition(at, *span)
            for at, attribute in enumerate(attributes.all[: len(attributes.codes)])
            for span in spans_apart(attribute, counts[self._offsets[at] :][: attribute.missing])
        }
        for place in map(self._place, self.apart):  # being few, they cost as a source of their own
            self._costs[place] = min(self._costs[place], np.log(len(Source) * len(self.apart)))
            self._kept[place] = KEPT_APART

    @property
    def conditions(self) -> int:
        return len(self._conditions)

    def mask(self, rule: Rule) -> np.ndarray:
        return np.logical_and.reduce([self._mask(condition) for condition in rule])

    def same(self, first: Rule, second: Rule) -> bool:
        """Return whether two rules have much the same members."""
        return overlap(self.mask(first), self.mask(second)) >= SAME

    def sources(self, rule: Rule) -> set[Source]:
        return {Source(self.attributes.all[condition.attribute].source) for condition in rule}

    def length(self, rule: Rule) -> int:
        """Count a rule's conditions, with a range as two."""
        return len(self._counted(rule))

    def cost(self, rule: Rule) -> float:
        return self.penalty(rule)[1]

    def score(self, rule: Rule, objective: Objective) -> float:
        kept, cost = self.penalty(rule)
        gain = float(objective.gains[self.mask(rule)].sum(0).max())
        return kept * gain - (cost / 2 if rule in objective.paid else cost)

    def ranked(self, objective: Objective, given: Iterable[Rule] = ()) -> list[tuple[float, Rule]]:
        """Search, and return every rule that was met or given with its score, the best first."""
        summed = objective.summed()
        scores: dict[Rule, float] = {}
        tried: set[Rule] = set()

        def extend(parents: Iterable[Rule]) -> list[Rule]:
            children: dict[Rule, float] = {}
            for parent in parents:
                if parent not in tried:
                    tried.add(parent)
                    children |= self._children(parent, summed, objective)
            scores.update({r: w for r, w in children.items() if self._allowed(r, objective)})
            return sorted(children, key=lambda rule: -children[rule])[:BEAM]

        beam = extend([()])
        if objective.rows is not None:  # half of a good rule may score below a cheap, useless one
            beam += self._children((), summed, objective, wide=True)
        for _ in range(objective.max_conditions - 1):
            beam = extend(beam)
        scores.update({r: self.score(r, objective) for r in given if self._allowed(r, objective)})
        for _ in range(2 if scores else 0):  # an early condition may not suit the later ones
            best = max(scores, key=scores.__getitem__)
            extend(self._parents(best, objective))
        return sorted(((score, rule) for rule, score in scores.items()), reverse=True)

    def neighbours(self, rule: Rule, objective: Objective) -> list[Rule]:
        """Return the best rules with one condition dropped, replaced or added."""
        summed, parents = objective.summed(), self._parents(rule, objective)
        children = [child for each in parents for child in self._children(each, summed, objective)]
        return [near for near in (*parents, *children) if near and self._allowed(near, objective)]

    def _parents(self, rule: Rule, objective: Objective) -> list[Rule]:
        shorter = [rule[:at] + rule[at + 1 :] for at in range(len(rule))]
        return [*shorter, rule] if self.length(rule) < objective.max_conditions else shorter

    def _children(
        self, parent: Rule, summed: np.ndarray, objective: Objective, *, wide: bool = False
    ) -> dict[Rule, float]:
        """Return the best few rules with one more condition. `wide` ignores their costs."""
        if not self.conditions:
            return {}
        masks = [mask for mask in (objective.rows, *map(self._mask, parent)) if mask is not None]
        rows = np.flatnonzero(np.logical_and.reduce(masks)) if masks else slice(None)
        by_code = (self._matrix[rows] if masks else self._matrix).T @ summed[rows]
        running = np.zeros((summed.shape[1], len(by_code) + 1))
        np.cumsum(by_code.T, axis=1, dtype=np.float64, out=running[:, 1:])
        bugs = running[-2, self._stops] - running[-2, self._starts]
        usable = np.flatnonzero(bugs > objective.min_bugs - 0.5)
        sums = running[:, self._stops[usable]] - running[:, self._starts[usable]]
        attribute, (kept, cost) = self._owners[usable], self.penalty(parent)
        score = np.full(self.conditions, -np.inf)
        gain = kept * self._kept[usable] * sums[:-2].max(0) * (KEPT_PER_CONDITION if parent else 1)
        narrows = sums[-1] < 0.99 * objective.weights[rows].sum()
        narrows &= objective.clusters | ~self._is_cluster[attribute]
        ranges = sum(attribute == condition.attribute for condition in parent)
        costs = cost + self._costs[usable] + RANGE_COST * ranges
        score[usable[narrows]] = (gain if wide else gain - costs)[narrows]
        best = np.maximum.reduceat(score, self._firsts[:-1])
        children = {}
        for at in np.argsort(-best, kind="stable")[: WIDE_BEAM if wide else BEAM]:
            if np.isfinite(best[at]):
                # Of thresholds that tie, the middle one is the likeliest to be right.
                own = score[self._firsts[at] : self._firsts[at + 1]]
                ties = self._firsts[at] + np.flatnonzero(own >= best[at] - 1e-6)
                new = Condition(*self._conditions[ties[len(ties) // 2]].tolist())
                children[narrowed(parent, new)] = float(best[at])
        return children

    def penalty(self, rule: Rule) -> tuple[float, float]:
        """Return the share of its gain that a rule keeps, and its cost."""
        places = list(map(self._place, self._counted(rule)))
        kept = KEPT_PER_CONDITION ** max(0, len(places) - 1)
        cost = self._costs[places].sum() + RANGE_COST * (len(places) - len(rule))
        return kept * float(self._kept[places].prod()), float(cost)

    def _counted(self, rule: Rule) -> list[Condition]:
        return [*rule, *(c for c in rule if _is_range(self.attributes.all[c.attribute], c))]

    def _place(self, condition: Condition) -> int:
        """Return a condition's index. A range has none, and takes its attribute's last."""
        first, stop = self._firsts[condition.attribute : condition.attribute + 2]
        return int(stop - 1 - (self._conditions[first:stop] == condition).all(1)[::-1].argmax())

    def _allowed(self, rule: Rule, objective: Objective) -> bool:
        mask = self.mask(rule)
        enough = objective.bugs[mask].sum() >= objective.min_bugs
        return bool(enough and objective.weights[mask].sum() <= objective.max_share)

    def _mask(self, condition: Condition) -> np.ndarray:
        if condition not in self._masks:
            first, ends = self._offsets[condition.attribute], self._by_code.indptr
            start, stop = ends[first + condition.low], ends[first + condition.high + 1]
            rows = self._by_code.indices[start:stop]
            self._masks[condition] = np.bincount(rows, minlength=self._matrix.shape[0]) > 0
        return self._masks[condition]


def gains_of(
    bugs: np.ndarray, chances: np.ndarray, added: np.ndarray = ADDED_CHANCES
) -> np.ndarray:
    """Return the log-likelihood ratio of p + added·(1 − p) against p, as rows × added chances."""
    chances = chances.clip(1e-4, 0.99)[:, None]
    hit = np.log1p(added * (1 - chances) / chances)
    return bugs[:, None] * hit + (1 - 1.0 * bugs[:, None]) * np.log1p(-added)


def _spans(attribute: Attribute) -> Iterator[tuple[int, int]]:
    """Yield the lowest and the highest code of each condition on an attribute."""
    yield attribute.missing, attribute.missing  # or the flag
    if attribute.levels or attribute.exact:
        yield from ((code, code) for code in range(attribute.missing))
    yield from ((0, code) for code in range(len(attribute.edges) - 1))
    yield from ((code, attribute.missing - 1) for code in range(1, len(attribute.edges)))


def _is_range(attribute: Attribute, condition: Condition) -> bool:
    inner = condition.low > 0 and condition.high < len(attribute.edges) - 1
    return inner and not (attribute.exact and condition.low == condition.high)


def costs_of(attributes: Sequence[Attribute], conditions: np.ndarray) -> np.ndarray:
    """Return the complexity penalty of each row of (attribute, low, high).

    Every source has the same prior weight. Words must be listed with the commonest first.
    """
    kinds = Counter(each.source for each in attributes)
    rivals = np.array([kinds[each.source] for each in attributes], float)
    words = np.array([each.source == Source.WORD for each in attributes], bool)
    ranks = COMMON_WORDS + np.arange(words.sum())
    rivals[words] = ranks * (1 / ranks).sum()
    at, low, high = conditions.T
    choices = np.log([each.missing or 1 for each in attributes])[at]
    smooth = np.array([bool(each.edges) and not each.exact for each in attributes], bool)[at]
    within = np.where(smooth | (low < high), choices.clip(0, THRESHOLD_COST), choices)
    return np.log(len(kinds) * rivals)[at] + within


def spans_apart(attribute: Attribute, counts: np.ndarray) -> Iterator[tuple[int, int]]:
    """Yield the code ranges of a minority that a valley in the histogram sets apart.

    `counts` has one for each bin. Either edge of the valley's bin may be the right threshold.
    """
    if attribute.exact or len(attribute.edges) < 4:
        return
    widths = np.pad(np.diff(attribute.edges[1:]), 1, "edge")  # the outer bins have no end
    peaks = np.where(counts >= max(MIN_PEAK_SIZE, counts.sum() / 200), counts / widths, 0)
    sides = np.minimum(np.maximum.accumulate(peaks), np.maximum.accumulate(peaks[::-1])[::-1])
    depths = sides * widths / (counts + 2)
    if depths[valley := int(depths.argmax())] < VALLEY:
        return
    for edge in (valley, valley + 1):
        for low, high in ((0, edge - 1), (edge, attribute.missing - 1)):
            if counts[low : high + 1].sum() <= MAX_SHARE_APART * counts.sum():
                yield low, high
