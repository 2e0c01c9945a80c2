"""The smallest gap p₁ − p₂ between the two likeliest classes comes first."""

from typing import cast

import numpy as np

from certpri_core.rankers.context import RankContext
from certpri_core.tasks.class_task import ClassTask


def score(context: RankContext) -> np.ndarray:
    return cast(ClassTask, context.subject.task).margins(context.scores)
