"""What the probe finds out about some inputs, one row an input."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Measurements:
    views: list[str]
    responses: np.ndarray  # at the input itself, then at each of the views
    last: np.ndarray  # the last hidden layer, or a black box's outputs
    middle: np.ndarray
    values: np.ndarray  # the input itself
    roughness: np.ndarray
