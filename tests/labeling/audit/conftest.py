from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

from tests.labeling.audit.pets import NAMES, TRUTH


@pytest.fixture
def log(tmp_path):
    """It is right about a0 to a5, and surest of the last."""
    chances = softmax(np.eye(3)[TRUTH] * np.arange(2, 8)[:, None], axis=1)
    frame = pd.DataFrame(chances, columns=NAMES, index=[f"a{at}" for at in range(6)])
    frame.to_csv(path := tmp_path / "scores.csv", index_label="id")
    return path


@pytest.fixture
def write(write):
    return lambda name, content: Path(write(name, content))
