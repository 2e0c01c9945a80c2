"""What a ranker may look at."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from certpri_core.errors import InputError
from certpri_core.progress import Report, silent

if TYPE_CHECKING:
    from certpri_core.models.base import Subject


@dataclass(frozen=True)
class RankContext:
    """The model and its unlabeled inputs. Their ground truth has no place here."""

    subject: "Subject"
    scores: np.ndarray  # the `score_dtype` record of every input
    seed: int = 0
    train: "Subject | None" = None  # the same model on the training inputs
    train_truth: np.ndarray | None = None  # classes, −1 if unknown; or N × outputs, NaN if unknown
    report: Report = silent
    baselines: dict[str, np.ndarray] = field(default_factory=dict, init=False, compare=False)
    """Baselines' scores so far. Refining γ_L leaves them alone, so a blend works them out once."""

    def generator(self, purpose: str) -> np.random.Generator:
        """A stream of its own for each purpose.

        The bare seed would repeat any shuffle that the user made with it, such as the one that
        split or corrupted the data.
        """
        return np.random.default_rng([self.seed % 2**64, *purpose.encode()])

    def sample(self, indices: np.ndarray, limit: int) -> np.ndarray:
        """`indices`, or a seeded sample of them in rising order if there are more than `limit`."""
        if len(indices) <= limit:
            return indices
        return np.sort(self.generator("sample").choice(indices, limit, replace=False))

    def training_subject(self) -> "Subject":
        if self.train is None:
            raise InputError("This method needs training data. Give it with --train.")
        return self.train
