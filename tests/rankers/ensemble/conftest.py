from types import SimpleNamespace

import numpy as np
import pytest

from tests.support import linear


@pytest.fixture(scope="session")
def rivals():
    """The truth is linear. Two models each have its weights with errors of their own."""
    generator = np.random.default_rng(0)
    x = generator.normal(size=(1200, 10)).astype(np.float32)
    weights = generator.normal(size=(4, 10))
    own, other = (
        (weights + size * generator.normal(size=weights.shape)).astype(np.float32)
        for size in (0.4, 0.15)
    )
    return SimpleNamespace(
        x=x,
        model=linear(own),
        outputs=x @ own.T,
        second=linear(other),
        second_outputs=x @ other.T,
        true_outputs=x @ weights.T,
        names=["ant", "bee", "cat", "dog"],
    )
