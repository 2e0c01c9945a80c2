"""Rules over traits: who meets them, and how they read."""

from collections.abc import Mapping
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from certpri_core.analysis.slices.attributes.attribute_table import DATE, Source, Trait, Traits

SAME = 0.6  # the overlap from which two rules say the same
_LONGEST_TEXT = 60


class Condition(NamedTuple):
    """The trait's code is from `low` to `high`. For a flag both are 0."""

    trait: int
    low: int
    high: int


Rule = tuple[Condition, ...]  # all of them hold; sorted, with each trait once
StoredRule = list[list[Any]]


def narrowed(rule: Rule, new: Condition) -> Rule:
    for old in rule:
        if old.trait == new.trait:
            new = Condition(new.trait, max(old.low, new.low), min(old.high, new.high))
    return tuple(sorted([*(old for old in rule if old.trait != new.trait), new]))


def members_of(rule: Rule, traits: Traits) -> np.ndarray:
    return np.logical_and.reduce([traits.between(*condition) for condition in rule])


def overlap(first: np.ndarray, second: np.ndarray) -> float:
    """Jaccard's index of two masks."""
    return int(np.count_nonzero(first & second)) / max(1, int(np.count_nonzero(first | second)))


def as_stored(rule: Rule, traits: Traits) -> StoredRule:
    """By name, since added metadata moves the traits' places."""
    named = ((traits.all[at], low, high) for at, low, high in rule)
    return [[t.source, t.name, low, high, list(t.direction)] for t, low, high in named]


def islands_in(stored: StoredRule) -> list[Trait]:
    return [Trait(source, name, direction=way) for source, name, _, _, way in stored if way]


def from_stored(stored: StoredRule, traits: Traits) -> Rule | None:
    places = {(trait.source, trait.name): at for at, trait in enumerate(traits.all)}
    if any((source, name) not in places for source, name, *_ in stored):
        return None
    return tuple(sorted(Condition(places[s, name], low, high) for s, name, low, high, _ in stored))


def name_of(rule: Rule, traits: Traits, hints: Mapping[int, str] | None = None) -> str:
    """`hints` says, by trait, what most of a cluster has in common."""
    return " and ".join(
        _phrase(traits.all[at], low, high) + (hints or {}).get(at, "") for at, low, high in rule
    )


def _phrase(trait: Trait, low: int, high: int) -> str:
    name = _short(trait.name)
    if trait.source == Source.CLUSTER:
        return f"look-alike group {name}"
    if trait.source == Source.WORD:
        return f"text contains “{name}”"
    if low == trait.missing:
        return f"{name} is missing"
    if trait.levels:
        return f"{name} is {_short(trait.levels[low])}"
    if trait.exact and low == high:
        return f"{name} is {_amount(trait, low)}"
    more, under = ("or later", "before") if trait.unit == DATE else ("or more", "under")
    if high == trait.missing - 1:
        return f"{name} is {_amount(trait, low)} {more}"
    if not low:
        return f"{name} is {under} {_amount(trait, high + 1)}"
    end = _amount(trait, high) if trait.exact else f"{under} {_amount(trait, high + 1)}"
    return f"{name} is from {_amount(trait, low)} to {end}"


def _amount(trait: Trait, code: int) -> str:
    value = trait.edges[code]
    if trait.unit == DATE:
        return date.fromordinal(int(value)).isoformat()
    return f"{value:.15g}{trait.unit}"


def _short(text: str) -> str:
    text = " ".join(text.split())
    return text if len(text) <= _LONGEST_TEXT else f"{text[:_LONGEST_TEXT]}…"
