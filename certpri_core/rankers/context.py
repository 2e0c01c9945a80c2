"""What a ranker may look at."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from certpri_core.errors import InputError
from certpri_core.progress import Report, silent
from certpri_core.tasks import Task

if TYPE_CHECKING:
    from certpri_core.models.binding import Subject


@dataclass(frozen=True)
class Means:
    """What a job has for rankers to work with."""

    task: Task
    black_box: bool = False
    has_train: bool = False
    has_train_truth: bool = False


@dataclass(frozen=True)
class RankContext:
    """The model and its unlabeled inputs. Their ground truth has no place here."""

    subject: "Subject"
    scores: np.ndarray  # the `score_dtype` record of every input
    seed: int = 0
    train: "Subject | None" = None  # the same model on the training inputs
    train_truth: np.ndarray | None = None  # an array of labels
    report: Report = silent
    baselines: dict[str, np.ndarray] = field(default_factory=dict, init=False, compare=False)
    """Baselines' scores so far. Refining γ_L leaves them alone, so a blend works them out once."""

    @property
    def means(self) -> Means:
        has_train, has_truth = self.train is not None, self.train_truth is not None
        return Means(self.subject.task, self.subject.black_box, has_train, has_truth)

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
