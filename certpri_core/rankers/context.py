"""The context that a ranker is given: the model, its scores, training data and second opinions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from certpri_core.errors import InputError, warning
from certpri_core.rankers.opinion_records import Opinion, WeightedOpinions
from certpri_core.tasks import Task
from certpri_core.utils.progress_callback import ProgressCallback, silent

if TYPE_CHECKING:
    from certpri_core.models.subject import Subject


@dataclass(frozen=True)
class JobResources:
    """What a job has for rankers to work with."""

    task: Task
    black_box: bool = False
    has_train: bool = False
    has_train_truth: bool = False
    moves: bool = True  # there is a model to run on changed inputs


class EnsembleMember(NamedTuple):
    """An opinion that the user added, validated and ready to be computed."""

    ask: Callable[["RankContext"], list[Opinion]]
    notes: list[str]


class Ensemble:
    """A job's second opinions. `load` opens the added ones, and is called as late as can be."""

    def __init__(
        self, load: Callable[[], list[EnsembleMember]] = list, earlier: Sequence[Opinion] = ()
    ) -> None:
        self._load = load
        self.earlier = earlier  # from an earlier job, which saves running the augmentations again
        self.result: WeightedOpinions | None = None
        self.scores = np.empty(0)  # the records that `result` is about

    @cached_property
    def members(self) -> list[EnsembleMember]:
        return self._load()

    @property
    def notes(self) -> list[str]:
        found = map(warning, self.result.warnings() if self.result else ())
        return [*(note for member in self.members for note in member.notes), *found]


@dataclass(frozen=True)
class RankContext:
    """The model and its unlabeled inputs. Their ground truth has no place here."""

    subject: "Subject"
    scores: np.ndarray  # the `score_dtype` record of every input
    seed: int = 0
    train: "Subject | None" = None  # the same model on the training inputs
    train_truth: np.ndarray | None = None  # an array of labels
    report: ProgressCallback = silent
    panel: Ensemble = field(default_factory=Ensemble, compare=False)
    baselines: dict[str, np.ndarray] = field(default_factory=dict, init=False, compare=False)
    """Baselines' scores so far. Refining γ_L leaves them alone, so a blend works them out once."""

    @property
    def means(self) -> JobResources:
        has_train, has_truth = self.train is not None, self.train_truth is not None
        subject = self.subject
        return JobResources(subject.task, subject.black_box, has_train, has_truth, subject.moves)

    def generator(self, purpose: str) -> np.random.Generator:
        """Return a random generator of its own for each purpose.

        The bare seed would repeat any shuffle that the user made with it, such as the one that
        split or corrupted the data.
        """
        return np.random.default_rng([self.seed % 2**64, *purpose.encode()])

    def sample(self, indices: np.ndarray, limit: int) -> np.ndarray:
        """Return `indices`, or a seeded, sorted sample of them if there are more than `limit`."""
        if len(indices) <= limit:
            return indices
        return np.sort(self.generator("sample").choice(indices, limit, replace=False))

    def training_subject(self) -> "Subject":
        if self.train is None:
            raise InputError("This method needs training data. Give it with --train.")
        return self.train
