"""Puts a rule into words that say what its members have in common."""

from collections.abc import Mapping
from datetime import date

import numpy as np

from certpri_core.analysis.slices.attributes.attribute_table import (
    DATE,
    Attribute,
    AttributeTable,
    Source,
)
from certpri_core.analysis.slices.rules import Condition, Rule, members_of

_LONGEST_TEXT = 60
_MOST, _MOST_CLASSES = 2 / 3, 3  # "mostly" is this share of the members, in so many classes
# The words for a property's low and high values. They compare the members with the other inputs,
# which stays true wherever the threshold lies.
_PLAIN_WORDS = {
    "brightness": ("darker", "brighter"),
    "contrast": ("more washed out", "higher in contrast"),
    "sharpness": ("blurrier", "sharper or noisier"),
    "colourfulness": ("greyer", "more colourful"),
    "width over height": ("taller", "wider"),
    "area of flat patches": ("fewer plain patches", "more plain patches"),
    "detail": ("smoother", "more detailed"),
    "length": ("shorter", "longer"),
    "share of capitals": ("fewer capitals", "more capitals"),
    "share of digits": ("fewer digits", "more digits"),
    "share of characters beyond ASCII": ("fewer special characters", "more special characters"),
    "loudness": ("quieter", "louder"),
    "background noise": ("less noisy", "noisier"),
    "share of silence": ("less silence", "more silence"),
    "mean frequency": ("lower-pitched", "higher-pitched"),
    "mean level": ("lower", "higher"),
    "spread": ("steadier", "more variable"),
    "peak": ("lower peaks", "higher peaks"),
    "mean step": ("smoother", "more jagged"),
    "share of flat steps": ("less often flat", "more often flat"),
    "number of neighbours": ("fewer neighbours", "more neighbours"),
    "number of features": ("fewer features", "more features"),
}


def name_of(
    rule: Rule,
    attributes: AttributeTable,
    hints: Mapping[int, Rule] | None = None,
    members: np.ndarray | None = None,
) -> str:
    """Put a rule into words. `hints` holds a plain rule that most of each cluster meets.

    `members` is the rule's mask, for a caller who has it already.
    """
    clusters = [each for each in rule if attributes.all[each.attribute].source == Source.CLUSTER]
    phrases = [_phrase(each, attributes) for each in rule if each not in clusters]
    if clusters:
        typical = [each for at, _, _ in clusters for each in (hints or {}).get(at, ())]
        members = members_of(rule, attributes) if members is None else members
        phrases.append(_look_alikes(rule, typical, attributes, members))
    return " and ".join(phrases)


def _look_alikes(
    rule: Rule, typical: list[Condition], attributes: AttributeTable, members: np.ndarray
) -> str:
    """Describe a cluster by its members' predictions, and by what else is typical of it."""
    said, words = {each.attribute for each in rule}, "look-alikes"
    for at, attribute in enumerate(attributes.all[: len(attributes.codes)]):
        is_prediction = (attribute.source, attribute.name) == (Source.PREDICTION, "prediction")
        if is_prediction and at not in said:
            words += f" {_mostly_predicted(attribute, attributes.codes[at][members])}"
            said.add(at)
    traits = [_phrase(c, attributes, figure=False) for c in typical if c.attribute not in said]
    return f"{words} (typically {' and '.join(dict.fromkeys(traits))})" if traits else words


def _mostly_predicted(attribute: Attribute, codes: np.ndarray) -> str:
    known = np.sort(codes[codes < attribute.missing])
    if len(known) >= _MOST * len(codes) > 0:
        if attribute.edges:
            low, high = int(known[len(known) // 10]), int(known[-1 - len(known) // 10])
            if low or high < attribute.missing - 1:
                return f"mostly predicted to be {_range(attribute, low, high)}"
        else:
            counts = np.bincount(known)
            commonest = np.argsort(-counts, kind="stable")[:_MOST_CLASSES]
            for count, covered in enumerate(counts[commonest].cumsum(), 1):
                # Naming every class would say nothing.
                if covered >= _MOST * len(codes) and count < max(2, len(attribute.levels)):
                    names = (_short(attribute.levels[at]) for at in commonest[:count])
                    return f"mostly predicted as {' or '.join(names)}"
    return "with mixed predictions"


def _phrase(condition: Condition, attributes: AttributeTable, *, figure: bool = True) -> str:
    at, low, high = condition
    attribute = attributes.all[at]
    name = _short(attribute.name)
    if attribute.source == Source.WORD:
        return f"text contains “{name}”"
    if low == attribute.missing:
        return f"{name} is missing"
    if attribute.levels:
        return f"{name} is {_short(attribute.levels[low])}"
    amount = _range(attribute, low, high)
    # Such as "brightness", with the place " at the top left".
    kind = next((kind for kind in _PLAIN_WORDS if f"{name} ".startswith(f"{kind} ")), None)
    if attribute.source != Source.PROPERTY or kind is None:
        return f"{name} is {amount}"
    codes, place = attributes.codes[at], name.removeprefix(kind).replace(" of the ", " in the ")
    below, above = np.mean(codes < low), np.mean((codes > high) & (codes < attribute.missing))
    if below and above and max(below, above) <= 0.5:
        return f"medium {name} ({amount})" if figure else f"medium {name}"
    words = _PLAIN_WORDS[kind][int(below > above)] + place
    return f"{words} ({kind} {amount})" if figure else words


def _range(attribute: Attribute, low: int, high: int) -> str:
    if attribute.exact and low == high:
        return _amount(attribute, low)
    more, under = ("or later", "before") if attribute.unit == DATE else ("or more", "under")
    if high == attribute.missing - 1:
        return f"{_amount(attribute, low)} {more}"
    if not low:
        return f"{under} {_amount(attribute, high + 1)}"
    end = _amount(attribute, high) if attribute.exact else f"{under} {_amount(attribute, high + 1)}"
    return f"from {_amount(attribute, low)} to {end}"


def _amount(attribute: Attribute, code: int) -> str:
    value = attribute.edges[code]
    if attribute.unit == DATE:
        return date.fromordinal(int(value)).isoformat()
    return f"{value:.15g}{attribute.unit}"


def _short(text: str) -> str:
    text = " ".join(text.split())
    return text if len(text) <= _LONGEST_TEXT else f"{text[:_LONGEST_TEXT]}…"
