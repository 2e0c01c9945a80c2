"""The first labels choose among several orders, so that no one of them can lead the queue astray.

The head of each other order gets a label. One that holds bugs gets more, until the learner has
taken the hint.
"""

import numpy as np

from certpri_core.rankers.learning.exploring import is_rich
from certpri_core.rankers.learning.following import follow_ups
from certpri_core.rankers.learning.stored import Signals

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
