"""The cues that a given label is wrong, for an audit, and their weights before any review.

With p the model's probability of the given label and r that of its strongest rival:

- The *odds*, ln(p / r), order the labels that a sure model rejects.
- The *margin*, p − r, holds back those on which it is unsure (Northcutt and others, 2021).
- The *confusion* is how often the model is sure of that rival against that label, and the
  *likeness* how much it doubts between the two where it agrees. Both are logarithms, against the
  usual pair of classes. Confusion without likeness points at the labels, and not at the model.

Each cue is scaled to lie within about ±4, as the queue stores them.
"""

import numpy as np

Cues = dict[str, np.ndarray]
# In log-odds of a wrong label: the weight that each cue starts with, and how far reviews move it.
WEIGHTS = {
    "label odds": (-1.6, 1.0),
    "label margin": (-0.55, 0.8),
    "label confusion": (0.5, 1.0),
    "label likeness": (-0.25, 0.5),
    "label gap": (1.0, 0.3),
}
_ROUNDED = np.log(1e-29)  # a probability below this was logged as 0
_EVEN = 0.3  # of the usual likeness, imagined for each pair


def has_cues(columns: list[str]) -> bool:
    """Whether these queue features are an audit's."""
    return not WEIGHTS.keys().isdisjoint(columns)


def support(cues: Cues) -> np.ndarray:
    """Return a number for each label that is lower where it is more suspect."""
    return -np.array([WEIGHTS[name][0] for name in cues]) @ np.array(list(cues.values()))


def probability_cues(log_given: np.ndarray, log_rival: np.ndarray) -> Cues:
    # A rounded 0 says no more than the least probability that was kept.
    least = min(log[log > _ROUNDED].min(initial=0) for log in (log_given, log_rival))
    odds = np.maximum(log_given, least) - np.maximum(log_rival, least)
    return {"label odds": odds / 4, "label margin": 3 * (np.exp(log_given) - np.exp(log_rival))}


def pair_cues(pairs: np.ndarray, log_given: np.ndarray, log_rival: np.ndarray, count: int) -> Cues:
    """`pairs` has a number for each input's label and rival together, of `count` possible ones."""
    codes, disagrees = np.unique(pairs, return_inverse=True)[1], log_rival > log_given
    is_sure = disagrees & (log_rival >= np.median(np.maximum(log_given, log_rival)))
    doubts = ~disagrees * np.exp(log_rival) + 1e-30
    confused, alike = is_sure.sum() / count, doubts.sum() / count
    return {
        "label confusion": np.log(
            (np.bincount(codes, is_sure) + confused + 1) / (2 * confused + 1)
        )[codes],
        "label likeness": np.log((np.bincount(codes, doubts) / alike + _EVEN) / (1 + _EVEN))[codes],
    }


def gap_cues(gaps: np.ndarray) -> Cues:
    """A regression's one cue is its distance from the given value, against the usual distance."""
    return {"label gap": np.log((gaps / (float(gaps.mean()) or 1.0)) + 0.05)}
