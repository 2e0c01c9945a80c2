"""Three ways in which the queue looks beyond its own order, so that no blind spot stays unseen.

A *trial* labels the head of another order. A head that holds bugs gets more labels, until the
learner has picked up the pattern. A *follow-up* labels the neighbours of a bug that the model was
sure of, since one or two such bugs are too few to learn from. A stray mistake costs three labels.
*Exploring* visits groups of confident inputs in turn.
"""

import numpy as np

from certpri_core.rankers.active.feature_store import HEAD_SHARE, NO_GROUP, QueueFeatures

SUSPECTED = 0.5  # from this chance on, an input comes up without any help
EVIDENCE_SHARES = (0.2, 0.5)
TRIAL_SPACING = 1  # inputs of the queue's own order before each trial
LEARNED = 0.15  # from this chance on, a bug needs no follow-up
MOST_FOLLOWED_BUGS = 8
MOST_CANDIDATES = 50_000
NEIGHBOUR_RANKS = np.array([4, 16, 8, 32, 64])  # the very nearest would teach little
FIRST_TRIES = 3
VISITS = 3  # labels in a group, after which it counts as explored
RAMP = 16_000  # the share of exploring picks is the number served, divided by this
MOST_SHARE = 1 / 16
RICH, HEAD = 0.7, 50  # exploring waits while this many at the head are this likely to be bugs


def with_trials(
    stored: QueueFeatures, waiting: np.ndarray, bugs: np.ndarray, chances: np.ndarray | None = None
) -> tuple[np.ndarray, dict[int, str]]:
    """Return `waiting` with the due trials and follow-ups moved up, and the reason for each."""
    due: dict[int, str] = {}
    if chances is not None and _head_is_rich(chances, waiting):
        return waiting, due
    for head in () if stored.consensus is None else stored.consensus.heads:
        fresh = np.isnan(bugs[head])
        found, missed = int(np.nansum(bugs[head])), int((bugs[head] == 0).sum())
        if chances is not None:
            fresh &= chances[head] < SUSPECTED
        due |= dict.fromkeys(head[fresh][: max(0, 1 + 2 * found - missed)].tolist(), "trial")
    if chances is not None:
        due |= dict.fromkeys(_follow_ups(stored, bugs, chances), "follow-up")
    rest = waiting[~np.isin(waiting, list(due))]
    places = np.minimum(TRIAL_SPACING * np.arange(1, len(due) + 1), len(rest))
    return np.insert(rest, places, list(due)), due


def blind_spot_evidence(stored: QueueFeatures, errors: np.ndarray) -> float:
    """Return 0 while the heads of the other orders look clean, rising to 1 once half are bugs."""
    if stored.consensus is None:
        return 0.0
    tried = errors[np.unique(stored.consensus.heads)]
    share = (tried > 0).sum() / (np.count_nonzero(~np.isnan(tried)) + 2)
    return float(np.interp(share, EVIDENCE_SHARES, (0, 1)))


def _follow_ups(stored: QueueFeatures, bugs: np.ndarray, chances: np.ndarray) -> list[int]:
    """Return the neighbours that are due. `bugs` is NaN without a verdict."""
    if stored.consensus is None or not stored.task.has_classes:
        return []
    sure = stored.consensus.start[int(HEAD_SHARE * len(bugs)) :]
    followed = sure[(bugs[sure] == 1) & (chances[sure] < LEARNED)][::-1][:MOST_FOLLOWED_BUGS]
    if not len(followed):
        return []
    candidates = sure[:: len(sure) // MOST_CANDIDATES + 1]
    columns = [at for at, name in enumerate(stored.columns) if name.startswith("component/")]
    points, origins = (
        stored.features[rows][:, columns].astype(np.float32) for rows in (candidates, followed)
    )
    distances = np.square(points).sum(axis=1) - 2 * origins @ points.T
    steps, due = NEIGHBOUR_RANKS[len(candidates) > NEIGHBOUR_RANKS], []
    for row in distances:
        ring = candidates[np.argpartition(row, steps)[steps]]
        found, missed = int(np.nansum(bugs[ring])), int((bugs[ring] == 0).sum())
        due += ring[np.isnan(bugs[ring])][: max(0, FIRST_TRIES + found - missed)].tolist()
    return due


def explorations_among(served: int) -> int:
    """Return how many of the first picks explore: few at first, while the head is rich in bugs."""
    rising = min(served, RAMP * MOST_SHARE)
    return int(rising**2 / (2 * RAMP) + (served - rising) * MOST_SHARE)


def _head_is_rich(chances: np.ndarray, waiting: np.ndarray) -> bool:
    """Tell whether the head is so good that any other pick would be a loss."""
    return not len(waiting) or chances[waiting[:HEAD]].mean() > RICH


def exploration_order(
    stored: QueueFeatures, labeled: np.ndarray, chances: np.ndarray, waiting: np.ndarray
) -> np.ndarray:
    """Return the inputs to explore: typical members of the least known, oddest groups first."""
    if _head_is_rich(chances, waiting):
        return np.empty(0, np.int64)
    visited = stored.group_of[labeled]
    visits = np.bincount(visited[visited != NO_GROUP], minlength=len(stored.groups))
    picks = []
    for group, seen in zip(stored.groups, visits, strict=True):
        fresh = (i for i in group.members if not labeled[i] and chances[i] < SUSPECTED)
        picks += [(n - group.worth, i) for n, i in zip(range(seen, VISITS), fresh, strict=False)]
    return np.array([index for _, index in sorted(picks)], dtype=np.int64)
