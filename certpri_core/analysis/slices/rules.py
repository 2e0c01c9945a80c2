"""Rules over attributes: which inputs meet them, how they are stored, and how they are worded."""

from collections.abc import Mapping
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from certpri_core.analysis.slices.attributes.attribute_table import (
    DATE,
    Attribute,
    AttributeTable,
    Source,
)

SAME = 0.6  # the overlap from which two rules count as the same slice
_LONGEST_TEXT = 60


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


def name_of(rule: Rule, attributes: AttributeTable, hints: Mapping[int, str] | None = None) -> str:
    """Put a rule into words. `hints` says what most members of each cluster have in common."""
    return " and ".join(
        _phrase(attributes.all[at], low, high) + (hints or {}).get(at, "") for at, low, high in rule
    )


def _phrase(attribute: Attribute, low: int, high: int) -> str:
    name = _short(attribute.name)
    if attribute.source == Source.CLUSTER:
        return f"look-alike group {name}"
    if attribute.source == Source.WORD:
        return f"text contains “{name}”"
    if low == attribute.missing:
        return f"{name} is missing"
    if attribute.levels:
        return f"{name} is {_short(attribute.levels[low])}"
    if attribute.exact and low == high:
        return f"{name} is {_amount(attribute, low)}"
    more, under = ("or later", "before") if attribute.unit == DATE else ("or more", "under")
    if high == attribute.missing - 1:
        return f"{name} is {_amount(attribute, low)} {more}"
    if not low:
        return f"{name} is {under} {_amount(attribute, high + 1)}"
    end = _amount(attribute, high) if attribute.exact else f"{under} {_amount(attribute, high + 1)}"
    return f"{name} is from {_amount(attribute, low)} to {end}"


def _amount(attribute: Attribute, code: int) -> str:
    value = attribute.edges[code]
    if attribute.unit == DATE:
        return date.fromordinal(int(value)).isoformat()
    return f"{value:.15g}{attribute.unit}"


def _short(text: str) -> str:
    text = " ".join(text.split())
    return text if len(text) <= _LONGEST_TEXT else f"{text[:_LONGEST_TEXT]}…"
