"""A bug that the model was sure of may be the first of many, so inputs like it get a label.

One or two such bugs are too few for the learner to find what they share. Each new one leads to more
neighbours, until it has. A stray mistake costs three labels.
"""

import numpy as np

from certpri_core.rankers.learning.stored import DOUBTED, Signals

SUSPECTED = 0.15  # from this chance on, the learner has taken the hint
MOST_LEADS = 8
MOST_CANDIDATES = 50_000
STEPS = np.array([4, 16, 8, 32, 64])  # which neighbours, since the very nearest teach little
FIRST_TRIES = 3


def follow_ups(signals: Signals, bugs: np.ndarray, chances: np.ndarray) -> list[int]:
    """The neighbours that are due. `bugs` is NaN without a verdict."""
    if signals.advice is None or not signals.task.has_classes:
        return []
    sure = signals.advice.start[int(DOUBTED * len(bugs)) :]
    leads = sure[(bugs[sure] == 1) & (chances[sure] < SUSPECTED)][::-1][:MOST_LEADS]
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
