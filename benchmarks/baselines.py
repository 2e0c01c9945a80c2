"""What a practitioner would write in an hour, to compare the learning queue with."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import entr, softmax
from sklearn.decomposition import PCA
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import NearestNeighbors
from sklearn.preprocessing import scale

from certpri_core.rankers.active.serving_order import Pick

NEIGHBOURS = 10
PRESUMED_PASSES = 100
TINY = 1e-12


@dataclass(frozen=True)
class Evidence:
    """All that a baseline knows of the ranked inputs. Their ground truth is not here."""

    logits: np.ndarray
    embeddings: list[np.ndarray]  # the model's last hidden layer, and any encoder's output
    other_logits: list[np.ndarray] = field(default_factory=list)  # of each second model
    neighbours: list[np.ndarray] = field(default_factory=list)  # from `neighbour_features`

    def support(self) -> np.ndarray:
        """Return the probability that each model (a column) gives to the tested one's class."""
        predicted = np.arange(len(self.logits)), self.logits.argmax(axis=1)
        models = self.logits, *self.other_logits
        return np.column_stack([softmax(each.astype(float), axis=1)[predicted] for each in models])


@dataclass(frozen=True)
class Recipe:
    """The logistic regression's settings. The defaults won `benchmarks.learning --tune`."""

    c: float = 0.03
    components: int = 32  # of each embedding
    embedding_scale: float = 0.3  # against 1 for the other features, so they are penalised more
    presumed_weight: float = 0.3  # of a presumed pass, against 1 for a label


def mean_of_models(evidence: Evidence) -> np.ndarray:
    """Order the inputs by the mean probability of the tested model's prediction, lowest first."""
    return np.argsort(evidence.support().mean(axis=1), kind="stable")


def neighbour_features(
    points: Any, predicted: np.ndarray, train_points: Any, train_labels: np.ndarray
) -> np.ndarray:
    """Return the share of the nearest training labels that agree, and the mean distance to them."""
    distances, nearest = (
        NearestNeighbors(n_neighbors=NEIGHBOURS).fit(train_points).kneighbors(points)
    )
    agreement = train_labels[nearest] == predicted[:, None]
    return np.column_stack([agreement.mean(axis=1), distances.mean(axis=1)])


class LogisticQueue:
    """Serves the likeliest bugs by a logistic regression, which is refitted as labels arrive.

    It follows DeepGini, or the mean of the models if there are several, until it has seen a bug
    and a pass. Its labels all come from the head of its own order, so each fit also counts a few
    random unlabeled inputs as passes. It has what `simulation.simulate` needs of a `ServingOrder`.
    """

    def __init__(self, evidence: Evidence, recipe: Recipe, seed: int) -> None:
        self._recipe, self._random = recipe, np.random.default_rng([seed, *b"logistic"])
        probabilities = softmax(evidence.logits.astype(float), axis=1)
        gini, support = 1 - np.square(probabilities).sum(axis=1), evidence.support()
        second, top = np.sort(probabilities, axis=1)[:, -2:].T
        plain = [gini, entr(probabilities).sum(axis=1), top - second, evidence.logits.max(axis=1)]
        plain += [support, np.log(support + TINY) - np.log(1 - support + TINY)]
        features = scale(np.column_stack([*plain, *evidence.neighbours]))
        embedded = recipe.embedding_scale * _components(evidence.embeddings, recipe.components)
        self._features = np.column_stack([features, embedded])
        several = bool(evidence.other_logits)
        self.ranking = mean_of_models(evidence) if several else np.argsort(-gini, kind="stable")

    def pick(self, taken: np.ndarray, served: int) -> Pick | None:
        waiting = self.ranking[~taken[self.ranking]]
        return Pick(int(waiting[0]), "learned") if len(waiting) else None

    def learn(self, errors: np.ndarray, bugs: np.ndarray) -> None:
        """Refit. `bugs` is 1, 0, or NaN for an input without a label."""
        labeled, unlabeled = np.flatnonzero(~np.isnan(bugs)), np.flatnonzero(np.isnan(bugs))
        if len(np.unique(bugs[labeled])) < 2:
            return
        presumed = self._random.permutation(unlabeled)[:PRESUMED_PASSES]
        rows = np.concatenate([labeled, presumed])
        weights = np.where(np.isnan(bugs[rows]), self._recipe.presumed_weight, 1)
        model = LogisticRegression(C=self._recipe.c, solver="newton-cholesky")
        model.fit(self._features[rows], np.nan_to_num(bugs[rows]), weights)
        self.ranking = np.argsort(-model.decision_function(self._features), kind="stable")


def _components(embeddings: Sequence[np.ndarray], count: int) -> np.ndarray:
    """Return each embedding's first principal components, standardised."""
    parts = (PCA(min(count, *e.shape), random_state=0).fit_transform(e) for e in embeddings)
    return scale(np.column_stack(list(parts)).astype(float))
