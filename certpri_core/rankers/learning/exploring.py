"""Visits to groups of confident inputs, where a blind spot would otherwise stay unseen."""

import numpy as np

from certpri_core.rankers.learning.stored import NO_GROUP, Signals

VISITS = 3  # labels in a group, after which it counts as explored
RAMP = 16_000  # the share of exploring picks is the number served, divided by this
MOST_SHARE = 1 / 16
SUSPECTED = 0.5
RICH, HEAD = 0.7, 50  # exploring waits while this many at the head are this likely to be bugs


def explorations_among(served: int) -> int:
    """How many of the first picks explore. Few at first, while the head is rich in bugs."""
    rising = min(served, RAMP * MOST_SHARE)
    return int(rising**2 / (2 * RAMP) + (served - rising) * MOST_SHARE)


def is_rich(chances: np.ndarray, waiting: np.ndarray) -> bool:
    """Whether the head is so good that any other pick would be a loss."""
    return not len(waiting) or chances[waiting[:HEAD]].mean() > RICH


def tour(
    signals: Signals, labeled: np.ndarray, chances: np.ndarray, waiting: np.ndarray
) -> np.ndarray:
    """The inputs to explore, in order: typical members of the least known, oddest groups."""
    if is_rich(chances, waiting):
        return np.empty(0, np.int64)
    visited = signals.group_of[labeled]
    visits = np.bincount(visited[visited != NO_GROUP], minlength=len(signals.groups))
    stops = []
    for group, seen in zip(signals.groups, visits, strict=True):
        fresh = (i for i in group.members if not labeled[i] and chances[i] < SUSPECTED)
        stops += [(n - group.worth, i) for n, i in zip(range(seen, VISITS), fresh, strict=False)]
    return np.array([index for _, index in sorted(stops)], dtype=np.int64)
