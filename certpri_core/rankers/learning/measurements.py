"""What the probe finds out about some inputs, one row an input."""

from dataclasses import dataclass

import numpy as np

LOOKS = ("mean", "contrast", "blank", "roughness", "fine grain", "grain")


@dataclass(frozen=True)
class Measurements:
    """All float32 and finite."""

    outputs: np.ndarray  # a regression's values, or the predicted class's log-odds as one column
    responses: np.ndarray  # for each view: the same class's log-odds, or how far the values moved
    looks: np.ndarray  # the input's own statistics, named by LOOKS
    spaces: dict[str, np.ndarray]  # "input", "last" and, if the model shows one, "middle" layer
