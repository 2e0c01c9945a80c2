"""From cues to the features that the queue learns on, and the groups that it explores."""

import warnings

import numpy as np
from scipy.special import ndtri
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import pairwise_distances_argmin
from sklearn.mixture import GaussianMixture

from certpri_core.rankers.active.model_measurements import Measurements
from certpri_core.rankers.active.raw_features import Reference
from certpri_core.rankers.active.stored_signals import NO_GROUP, Group

COMPONENTS = {"last": 16, "input": 32}
COMMONEST_CLASSES = 20
KINDS = (2, 3, 5)  # of inputs, as Gaussian mixtures of the cues
INPUTS_A_KIND = 20
MOST_GROUPS = 96
GROUP_MEMBERS = 8
CONFIDENT = -0.7  # in normal scores of the log-odds: all but the least confident quarter
LIMIT = 4.0


class Describer:
    """Fitted on the reference sample, whose `features` and `group_of` it keeps."""

    def __init__(
        self, reference: Reference, sample: Measurements, scores: np.ndarray, total: int
    ) -> None:
        self._reference, self._task = reference, reference.task
        cues, points = reference.cues(sample, scores, in_sample=True)
        self._leads = np.sort(self._lead(scores))
        counts = np.bincount(self._task.leading_classes(scores) if self._task.has_classes else [])
        self._classes = np.argsort(-counts)[: min(COMMONEST_CLASSES, np.count_nonzero(counts))]
        trend, classes = self._trend(scores), self._one_hot(scores)

        self._cues = _Standardizer(cues)
        standard = self._cues(cues)
        self._surprises = _Residuals(standard, self._explained_by(trend))
        self._spreads = self._components(points).std(0) + 0.02
        self._offsets = _Residuals(self._scaled(points), np.c_[trend[:, :1], classes])
        signature = self._signature(standard, points, scores)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # rough groups will do
            self._mixtures = [
                GaussianMixture(kinds, reg_covar=0.05, max_iter=25, random_state=0).fit(standard)
                for kinds in KINDS
                if standard.shape[1] and len(standard) >= INPUTS_A_KIND * kinds
            ]
            count = int(np.clip(0.4 * total**0.5, 1, MOST_GROUPS))
            self._centres = (
                KMeans(count, max_iter=20, random_state=0).fit(signature).cluster_centers_
            )

        self.features, self.group_of = self._describe(standard, points, scores)
        self.columns = [
            *(
                ["confidence", "confidence squared"]
                if self._task.has_classes
                else ["prediction"] * 2
            ),
            *self._cues.names,
            *(f"component/{name}" for name, n in COMPONENTS.items() for _ in points[name].T[:n]),
            *["class"] * len(self._classes),
            *["kind"] * sum(mixture.n_components for mixture in self._mixtures),
        ]
        self._sample = signature, self._surprises(standard, self._explained_by(trend))

    def describe(self, measured: Measurements, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The features and groups of inputs outside the sample."""
        cues, points = self._reference.cues(measured, scores, in_sample=False)
        return self._describe(self._cues(cues), points, scores)

    def groups(self, indices: np.ndarray) -> list[Group]:
        """Given the sample's indices. A group is worth more if it is large and its cues are odd."""
        signature, surprises = self._sample
        groups = []
        for number, centre in enumerate(self._centres):
            rows = np.flatnonzero(self.group_of == number)
            oddness = np.linalg.norm(surprises[rows].sum(0) / (len(rows) + 5))
            central = rows[np.argsort(np.square(signature[rows] - centre).sum(1))[:GROUP_MEMBERS]]
            worth = np.log(len(rows) ** 0.5 * oddness + 0.01)
            groups.append(Group(float(worth), indices[central].tolist()))
        return groups

    def _describe(
        self, standard: np.ndarray, points: dict[str, np.ndarray], scores: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        trend = self._trend(scores)
        features = [
            trend[:, 1:],
            self._surprises(standard, self._explained_by(trend)),
            self._scaled(points),
            self._one_hot(scores),
            *(mixture.predict_proba(standard) - mixture.weights_ for mixture in self._mixtures),
        ]
        signature = self._signature(standard, points, scores)
        group_of = pairwise_distances_argmin(signature, self._centres)
        if self._task.has_classes:  # doubtful inputs come up without any exploring
            group_of[trend[:, 1] < CONFIDENT] = NO_GROUP
        return np.column_stack(features), group_of

    def _lead(self, scores: np.ndarray) -> np.ndarray:
        return scores["log_odds"] if self._task.has_classes else scores["predicted"].mean(1)

    def _trend(self, scores: np.ndarray) -> np.ndarray:
        """1, the normal score of the confidence (or of the predicted value), and its square."""
        lead, known = self._lead(scores), self._leads
        place = known.searchsorted(lead) + known.searchsorted(lead, "right") + 1
        normal = ndtri(place / (2 * len(known) + 2))
        return np.c_[np.ones(len(lead)), normal, (normal**2 - 1) / 2]

    def _explained_by(self, trend: np.ndarray) -> np.ndarray:
        """Most cues follow the confidence. Only what they add to it is news."""
        return trend if self._task.has_classes else trend[:, :1]

    def _one_hot(self, scores: np.ndarray) -> np.ndarray:
        return self._task.leading_classes(scores)[:, None] == self._classes

    def _components(self, points: dict[str, np.ndarray]) -> np.ndarray:
        return np.column_stack([points[name][:, :count] for name, count in COMPONENTS.items()])

    def _scaled(self, points: dict[str, np.ndarray]) -> np.ndarray:
        return np.clip(self._components(points) / self._spreads, -LIMIT, LIMIT)

    def _signature(
        self, standard: np.ndarray, points: dict[str, np.ndarray], scores: np.ndarray
    ) -> np.ndarray:
        """How an input differs from others of its confidence and class."""
        trend = self._trend(scores)
        surprises = self._surprises(standard, self._explained_by(trend))
        offsets = self._offsets(self._scaled(points), np.c_[trend[:, :1], self._one_hot(scores)])
        return np.c_[surprises / surprises.shape[1] ** 0.5, 2 * offsets / offsets.shape[1] ** 0.5]


class _Standardizer:
    """To mean 0 and variance 1, dropping cues that do not vary.

    Ranks would be more robust, but would close the gap between two kinds of input.
    """

    def __init__(self, sample: dict[str, np.ndarray]) -> None:
        self._scales = {}
        for name, values in sample.items():
            finite = values[np.isfinite(values)].astype(np.float64)
            if not len(finite):
                continue
            low, high = np.quantile(finite, [0.005, 0.995])
            if high - low > 1e-5 * max(abs(low), abs(high)):
                kept = values.astype(np.float64).clip(low, high)
                self._scales[name] = low, high, np.nanmean(kept), np.nanstd(kept)
        self.names = list(self._scales)

    def __call__(self, cues: dict[str, np.ndarray]) -> np.ndarray:
        standard = np.empty((len(cues["slope"]), len(self._scales)))
        for column, (name, (low, high, mean, spread)) in enumerate(self._scales.items()):
            standard[:, column] = (cues[name].clip(low, high) - mean) / spread
        return np.nan_to_num(standard).clip(-LIMIT, LIMIT)


class _Residuals:
    """What a linear fit on `causes` leaves of each column, at about unit variance."""

    def __init__(self, values: np.ndarray, causes: np.ndarray) -> None:
        ridge = causes.T @ causes + np.eye(causes.shape[1])
        self._slopes = np.linalg.solve(ridge, causes.T @ values)
        self._spreads = (values - causes @ self._slopes).std(0) + 0.05

    def __call__(self, values: np.ndarray, causes: np.ndarray) -> np.ndarray:
        return np.clip((values - causes @ self._slopes) / self._spreads, -LIMIT, LIMIT)
