"""Rules over attributes: which inputs meet them, and how they are stored."""

from typing import Any, NamedTuple

import numpy as np

from certpri_core.analysis.slices.attributes.attribute_table import Attribute, AttributeTable

SAME = 0.6  # the overlap from which two rules count as the same slice


class Condition(NamedTuple):
    """It holds where an attribute's code is from `low` to `high`. For a flag both are 0."""

    attribute: int
    low: int
    high: int


Rule = tuple[Condition, ...]  # a conjunction, sorted, with each attribute once
StoredRule = list[list[Any]]


def narrowed(rule: Rule, new: Condition) -> Rule:
    """Add a condition to a rule, intersecting it with any that is on the same attribute."""
    for old in rule:
        if old.attribute == new.attribute:
            new = Condition(new.attribute, max(old.low, new.low), min(old.high, new.high))
    return tuple(sorted([*(old for old in rule if old.attribute != new.attribute), new]))


def members_of(rule: Rule, attributes: AttributeTable) -> np.ndarray:
    return np.logical_and.reduce([attributes.between(*condition) for condition in rule])


def overlap(first: np.ndarray, second: np.ndarray) -> float:
    """Return the Jaccard index of two masks."""
    return int(np.count_nonzero(first & second)) / max(1, int(np.count_nonzero(first | second)))


def as_stored(rule: Rule, attributes: AttributeTable) -> StoredRule:
    """Give a rule's attributes by name, since adding metadata changes their indices."""
    named = ((attributes.all[at], low, high) for at, low, high in rule)
    return [[t.source, t.name, low, high, list(t.direction)] for t, low, high in named]


def clusters_in(stored: StoredRule) -> list[Attribute]:
    return [Attribute(source, name, direction=way) for source, name, _, _, way in stored if way]


def from_stored(stored: StoredRule, attributes: AttributeTable) -> Rule | None:
    places = {(attribute.source, attribute.name): at for at, attribute in enumerate(attributes.all)}
    if any((source, name) not in places for source, name, *_ in stored):
        return None
    return tuple(sorted(Condition(places[s, name], low, high) for s, name, low, high, _ in stored))
