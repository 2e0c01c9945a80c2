"""Logged versions of a model whose mistakes are known by construction."""

import numpy as np
import pandas as pd

CLASSES = ["cat", "dog", "fox"]


def truth_of(count):
    return np.arange(count) % 3


def log_of(count, wrong=(), ids=None, classes=CLASSES):
    """Input i is of class i % 3, and predicted ever more surely. `wrong` ones get the next."""
    said = (truth_of(count) + np.isin(np.arange(count), list(wrong))) % 3
    sure = np.linspace(0.4, 0.99, count)[:, None]
    scores = pd.DataFrame(np.where(np.eye(3)[said], sure, (1 - sure) / 2), columns=CLASSES)
    scores = scores.reindex(columns=classes, fill_value=0.0)
    return scores.assign(id=ids or [f"r{at}" for at in range(count)])


def answer(run, count, labeler="ana", until=lambda: False):
    """Label the queue's next inputs rightly, and return them."""
    items = []
    while len(items) < count and not until() and (item := run.next_item(labeler)):
        run.label(item.id, CLASSES[int(item.id[1:]) % 3], labeler=labeler)
        items.append(item)
    return items
