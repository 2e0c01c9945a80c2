"""What a poll gives the queue: its first order, features to learn on, and other orders to try."""

from pathlib import Path

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from certpri_core.rankers.active.stored_signals import (
    DOUBTED,
    Advice,
    Signals,
    open_signals,
    quantize,
)
from certpri_core.rankers.ensemble.opinion_weights import own_support, standard, support
from certpri_core.rankers.opinions import DIFFICULTY, FOREST, MODEL, Poll

HEAD = 8  # inputs kept of each other order
_COLUMNS = {MODEL: "opinion", FOREST: "opinion", DIFFICULTY: "difficulty"}
_SURPRISES = {"training distance/last": -1, "training support/last": 1}  # as LSA and DSA see it


def write_advice(poll: Poll, scores: np.ndarray, folder: Path) -> None:
    """Add it to the signals in `folder`, in place of any earlier advice."""
    advise(poll, scores, open_signals(folder, len(scores), advised=False)).write(folder)


def advise(poll: Poll, scores: np.ndarray, signals: Signals) -> Advice:
    task = signals.task
    consensus = np.where(scores["has_output"], poll.consensus, -np.inf)
    place = ndtri((rankdata(consensus) - 0.5) / len(consensus))
    trend = np.c_[np.ones(len(place)), place, (place**2 - 1) / 2]

    def news(values: np.ndarray) -> np.ndarray:
        """What the consensus does not already say."""
        return standard(values - trend @ np.linalg.lstsq(trend, values)[0])

    own = own_support(task, scores, poll.views)
    others = {
        f"{_COLUMNS.get(each.kind, 'other opinion')}/{at}": support(task, each, own)
        for at, (each, _) in enumerate(poll.others)
    }
    if poll.views and task.has_classes:  # an attack does not survive even the harsh ones
        others["copies"] = standard(np.sum([_softly(view.level) for view in poll.views], axis=0))
    features = {"agreement": place, "agreement squared": trend[:, 2]}
    features |= {name: news(values) for name, values in others.items()}

    orders = []
    if task.has_classes:
        columns = [name for name in _SURPRISES if name in signals.columns]
        orders = [-scores["log_odds"], *others.values()]
        orders += [_SURPRISES[n] * signals.features[:, signals.columns.index(n)] for n in columns]
    trusted = np.flatnonzero(place > ndtri(DOUBTED))
    heads = [trusted[np.argsort(order[trusted], kind="stable")[:HEAD]] for order in orders]
    return Advice(
        start=np.argsort(consensus, kind="stable").astype(np.int32),
        columns=list(features),
        features=quantize(np.column_stack(list(features.values()))),
        heads=np.array(heads, np.int32).reshape(len(heads), min(HEAD, len(trusted))),
    )


def _softly(level: np.ndarray) -> np.ndarray:
    """How far a view upholds the prediction, from −1 to 1."""
    level = np.nan_to_num(level)
    return np.tanh(level / (2 * float(np.median(np.abs(level))) or 1.0))
