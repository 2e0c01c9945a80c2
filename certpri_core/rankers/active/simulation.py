"""A simulated labeler who is always right, to see the order that a queue would serve."""

from collections.abc import Iterator

import numpy as np

from certpri_core.rankers.active.serving_order import REFIT_EVERY, Pick, ServingOrder

HELD_AHEAD = 8  # inputs that the desk has taken before their labels arrive


def simulate(
    order: ServingOrder, errors: np.ndarray, bugs: np.ndarray, labels: int = 1000
) -> np.ndarray:
    """Return every input's index: `labels` of them as served, then the rest as ranked by then.

    `errors` and `bugs` are the ground truth of every input, NaN where it is unknown. The queue
    sees an input's truth only after serving it.
    """
    return served_then_ranked(order, [pick.index for pick in serve(order, errors, bugs, labels)])


def served_then_ranked(order: ServingOrder, served: list[int]) -> np.ndarray:
    """Return the inputs served, then the rest as they are ranked now."""
    head, ranking = np.array(served, dtype=np.int64), order.ranking
    return np.concatenate([head, ranking[~np.isin(ranking, head)]])


def serve(
    order: ServingOrder,
    errors: np.ndarray,
    bugs: np.ndarray,
    labels: int,
    refit_every: int = REFIT_EVERY,
) -> Iterator[Pick]:
    """Yield the first `labels` picks of a new `order`, which has learned them all at the end."""
    taken = np.zeros(len(errors), dtype=bool)
    served: list[int] = []

    def learn(labeled: list[int]) -> None:
        known = np.full((2, len(errors)), np.nan)
        known[:, labeled] = errors[labeled], bugs[labeled]
        order.learn(*known)

    while len(served) < labels and (pick := order.pick(taken, len(served))):
        taken[pick.index] = True
        served.append(pick.index)
        yield pick
        labeled = len(served) - HELD_AHEAD
        if labeled > 0 and labeled % refit_every == 0:
            learn(served[:labeled])
    learn(served)
