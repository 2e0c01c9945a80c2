"""The first labels choose among several orders, so that no one of them can lead the queue astray.

The head of each other order gets a label. One that holds bugs gets more, until the learner has
taken the hint.
"""

import numpy as np

from certpri_core.rankers.learning.stored import Signals

SUSPECTED = 0.5
ALARMING_SHARES = (0.2, 0.5)
LEAD = 1  # inputs of the queue's own order before each trial


def with_trials(
    signals: Signals, waiting: np.ndarray, bugs: np.ndarray, chances: np.ndarray | None = None
) -> tuple[np.ndarray, frozenset[int]]:
    """`waiting` with the trials that are due moved up, and those trials. NaN is unlabeled."""
    due: list[int] = []
    for head in () if signals.advice is None else signals.advice.heads:
        fresh = np.isnan(bugs[head])
        found, missed = int(np.nansum(bugs[head])), int((bugs[head] == 0).sum())
        if chances is not None:
            fresh &= chances[head] < SUSPECTED
        due += head[fresh][: max(0, 1 + 2 * found - missed)].tolist()
    due = list(dict.fromkeys(due))
    rest = waiting[~np.isin(waiting, due)]
    places = np.minimum(LEAD * np.arange(1, len(due) + 1), len(rest))
    return np.insert(rest, places, due), frozenset(due)


def alarm(signals: Signals, errors: np.ndarray) -> float:
    """From 0 while the heads of the other orders look clean, to 1 once half of them are bugs."""
    if signals.advice is None:
        return 0.0
    tried = errors[np.unique(signals.advice.heads)]
    share = (tried > 0).sum() / (np.count_nonzero(~np.isnan(tried)) + 2)
    return float(np.interp(share, ALARMING_SHARES, (0, 1)))
