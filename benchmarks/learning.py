"""The learning queue against its targets."""

from pathlib import Path

import numpy as np

from certpri_core.rankers.learning import simulation
from certpri_core.rankers.learning.order import DEFAULT_RANDOM_SHARE, ServingOrder


def simulate(
    fixed_order: np.ndarray,
    signals: Path | None,
    errors: np.ndarray,
    bugs: np.ndarray | None = None,
    *,
    labels: int = 1000,
    random_share: float = DEFAULT_RANDOM_SHARE,
    seed: int = 0,
) -> np.ndarray:
    """The shipped queue's full order under simulated labels. By default any error is a bug."""
    order = ServingOrder(fixed_order, signals, random_share=random_share, seed=seed)
    return simulation.simulate(order, errors, errors > 0 if bugs is None else bugs, labels)
