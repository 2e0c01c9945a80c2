"""Forecast the bugs among a group's unlabeled members, from its own labels.

The chances were fitted to all inputs. A group may have other odds at each chance, and it may have
a blind spot, which adds one chance to all of its members, however sure the model is of them. The
forecast is the posterior mean over both.
"""

import numpy as np
from scipy.special import expit, logit, softmax

SHIFTS, SHIFT_SD = np.linspace(-4, 4, 33), 0.7  # of the log-odds
ADDED = np.array([0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.97])
BLIND_SPOTS = 0.1  # the share of groups that are taken to have one
_LIMIT, _STEP = 9.0, 0.25  # of the log-odds, by which the members are binned


def expected_bugs(labeled: np.ndarray, bugs: np.ndarray, unlabeled: np.ndarray) -> float:
    """`labeled` and `unlabeled` hold the members' chances, and `bugs` a 0 or 1 for the first."""
    chances = np.r_[labeled, unlabeled]
    bins = _bins_of(chances)
    sizes = np.bincount(bins)
    odds = logit((np.bincount(bins, chances) / sizes.clip(1)).clip(1e-9, 1 - 1e-9))
    seen, hits = (np.bincount(bins[: len(bugs)], each, len(sizes)) for each in (None, bugs))
    passing = (1 - ADDED)[:, None, None] * expit(-odds - SHIFTS[:, None])
    fit = np.log1p(-passing) @ hits + np.log(passing) @ (seen - hits)
    prior = np.log(np.where(ADDED > 0, BLIND_SPOTS / (len(ADDED) - 1), 1 - BLIND_SPOTS))
    weights = softmax(fit + prior[:, None] - (SHIFTS / SHIFT_SD) ** 2 / 2)
    return float(np.sum(weights * ((1 - passing) @ (sizes - seen))))


def _bins_of(chances: np.ndarray) -> np.ndarray:
    """A page asks this of most inputs for each class, and a search among edges is too slow."""
    inner = chances.clip(expit(-_LIMIT - _STEP / 2), expit(_LIMIT - _STEP / 2)).astype(np.float32)
    return (np.log(inner / (1 - inner)) / _STEP + (_LIMIT / _STEP + 1)).astype(np.intp)
