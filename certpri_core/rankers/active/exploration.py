"""The first labels choose among several orders, so that no one of them can lead the queue astray.

The head of each other order gets a label. One that holds bugs gets more, until the learner has
taken the hint.
"""

import numpy as np

from certpri_core.rankers.active.stored_signals import DOUBTED, NO_GROUP, Signals

SUSPECTED = 0.5
ALARMING_SHARES = (0.2, 0.5)
LEAD = 1  # inputs of the queue's own order before each trial


def with_trials(
    signals: Signals, waiting: np.ndarray, bugs: np.ndarray, chances: np.ndarray | None = None
) -> tuple[np.ndarray, dict[int, str]]:
    """`waiting` with the trials and follow-ups that are due moved up, and why each one was."""
    due: dict[int, str] = {}
    if chances is not None and is_rich(chances, waiting):
        return waiting, due
    for head in () if signals.advice is None else signals.advice.heads:
        fresh = np.isnan(bugs[head])
        found, missed = int(np.nansum(bugs[head])), int((bugs[head] == 0).sum())
        if chances is not None:
            fresh &= chances[head] < SUSPECTED
        due |= dict.fromkeys(head[fresh][: max(0, 1 + 2 * found - missed)].tolist(), "trial")
    if chances is not None:
        due |= dict.fromkeys(follow_ups(signals, bugs, chances), "follow-up")
    rest = waiting[~np.isin(waiting, list(due))]
    places = np.minimum(LEAD * np.arange(1, len(due) + 1), len(rest))
    return np.insert(rest, places, list(due)), due


def alarm(signals: Signals, errors: np.ndarray) -> float:
    """From 0 while the heads of the other orders look clean, to 1 once half of them are bugs."""
    if signals.advice is None:
        return 0.0
    tried = errors[np.unique(signals.advice.heads)]
    share = (tried > 0).sum() / (np.count_nonzero(~np.isnan(tried)) + 2)
    return float(np.interp(share, ALARMING_SHARES, (0, 1)))


# A bug that the model was sure of may be the first of many, so inputs like it get a label.
#
# One or two such bugs are too few for the learner to find what they share. Each new one leads to
# more neighbours, until it has. A stray mistake costs three labels.


LEARNED = 0.15  # from this chance on, the learner has taken the hint
MOST_LEADS = 8
MOST_CANDIDATES = 50_000
STEPS = np.array([4, 16, 8, 32, 64])  # which neighbours, since the very nearest teach little
FIRST_TRIES = 3


def follow_ups(signals: Signals, bugs: np.ndarray, chances: np.ndarray) -> list[int]:
    """The neighbours that are due. `bugs` is NaN without a verdict."""
    if signals.advice is None or not signals.task.has_classes:
        return []
    sure = signals.advice.start[int(DOUBTED * len(bugs)) :]
    leads = sure[(bugs[sure] == 1) & (chances[sure] < LEARNED)][::-1][:MOST_LEADS]
    if not len(leads):
        return []
    candidates = sure[:: len(sure) // MOST_CANDIDATES + 1]
    columns = [at for at, name in enumerate(signals.columns) if name.startswith("component/")]
    points, origins = (
        signals.features[rows][:, columns].astype(np.float32) for rows in (candidates, leads)
    )
    distances = np.square(points).sum(axis=1) - 2 * origins @ points.T
    steps, due = STEPS[len(candidates) > STEPS], []
    for row in distances:
        ring = candidates[np.argpartition(row, steps)[steps]]
        found, missed = int(np.nansum(bugs[ring])), int((bugs[ring] == 0).sum())
        due += ring[np.isnan(bugs[ring])][: max(0, FIRST_TRIES + found - missed)].tolist()
    return due


# Visits to groups of confident inputs, where a blind spot would otherwise stay unseen.


VISITS = 3  # labels in a group, after which it counts as explored
RAMP = 16_000  # the share of exploring picks is the number served, divided by this
MOST_SHARE = 1 / 16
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
