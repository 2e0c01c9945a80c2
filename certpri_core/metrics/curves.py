"""The bug-discovery curve."""

import numpy as np


def discovery_curve(errors: np.ndarray, points: int = 400) -> dict[str, list[float]]:
    """The errors found among the first inputs, at up to `points` counts, denser at the head."""
    found = np.concatenate([[0.0], np.cumsum(errors)])
    counts = np.arange(len(found))
    if len(counts) > points:
        counts = np.unique((np.linspace(0, 1, points) ** 2 * len(errors)).round().astype(int))
    return {"inputs": counts.tolist(), "found": found[counts].tolist()}
