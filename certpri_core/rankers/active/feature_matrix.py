"""The encoder that turns raw features into those that the queue learns on, and into groups."""

import warnings

import numpy as np
from scipy.special import ndtri
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import pairwise_distances_argmin
from sklearn.mixture import GaussianMixture

from certpri_core.rankers.active.feature_store import NO_GROUP, Group
from certpri_core.rankers.active.model_measurements import Measurements
from certpri_core.rankers.active.raw_features import RawFeatures, ReferenceSample

COMPONENTS = {"last": 16, "input": 32}
COMMONEST_CLASSES = 20
MIXTURE_SIZES = (2, 3, 5)  # of the Gaussian mixtures that sort the inputs into kinds
INPUTS_A_GAUSSIAN = 20
MOST_GROUPS = 96
GROUP_MEMBERS = 8
CONFIDENT = -0.7  # in normal scores of the log-odds: all but the least confident quarter
LIMIT = 4.0


class FeatureEncoder:
    """It is fitted to the reference sample, whose `features` and `group_of` it keeps."""

    def __init__(
        self, reference: ReferenceSample, sample: Measurements, scores: np.ndarray, total: int
    ) -> None:
        self._reference, self._task = reference, reference.task
        raw, points = reference.raw_features(sample, scores, in_sample=True)
        self._levels = np.sort(self._level(scores))
        counts = np.bincount(self._task.leading_classes(scores) if self._task.has_classes else [])
        self._classes = np.argsort(-counts)[: min(COMMONEST_CLASSES, np.count_nonzero(counts))]
        trend, classes = self._trend(scores), self._one_hot(scores)
        # Most raw features follow a classifier's confidence, so only what they add to it is kept.
        self._trend_terms = 3 if self._task.has_classes else 1

        self._standardize = _Standardizer(raw)
        standard = self._standardize(raw)
        self._residuals = _Residuals(standard, trend[:, : self._trend_terms])
        self._spreads = _components(points).std(0) + 0.02
        self._offsets = _Residuals(self._scaled(points), np.c_[trend[:, :1], classes])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # rough groups will do
            self._mixtures = [
                GaussianMixture(size, reg_covar=0.05, max_iter=25, random_state=0).fit(standard)
                for size in MIXTURE_SIZES
                if standard.shape[1] and len(standard) >= INPUTS_A_GAUSSIAN * size
            ]
            self.features, self._signatures = self._encode(standard, points, scores)
            count = int(np.clip(0.4 * total**0.5, 1, MOST_GROUPS))
            k_means = KMeans(count, max_iter=20, random_state=0)
            self._centres = k_means.fit(self._signatures).cluster_centers_
        self.group_of = self._group(self.features, self._signatures)
        classifier = self._task.has_classes
        first = ["confidence", "confidence squared"] if classifier else ["prediction"] * 2
        self.columns = [
            *first,
            *self._standardize.names,
            *(f"component/{name}" for name, n in COMPONENTS.items() for _ in points[name].T[:n]),
            *["class"] * len(self._classes),
            *["kind"] * sum(mixture.n_components for mixture in self._mixtures),
        ]

    def encode(self, measured: Measurements, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the features and groups of inputs outside the sample."""
        raw, points = self._reference.raw_features(measured, scores, in_sample=False)
        features, signatures = self._encode(self._standardize(raw), points, scores)
        return features, self._group(features, signatures)

    def groups(self, indices: np.ndarray) -> list[Group]:
        """Return the groups, given the sample's indices. Large and odd ones are worth more."""
        residuals, groups = self.features[:, 2 : 2 + len(self._standardize.names)], []
        for number, centre in enumerate(self._centres):
            rows = np.flatnonzero(self.group_of == number)
            oddness = np.linalg.norm(residuals[rows].sum(0) / (len(rows) + 5))
            central = rows[np.argsort(np.square(self._signatures[rows] - centre).sum(1))]
            worth = np.log(len(rows) ** 0.5 * oddness + 0.01)
            groups.append(Group(float(worth), indices[central[:GROUP_MEMBERS]].tolist()))
        return groups

    def _encode(
        self, standard: np.ndarray, points: dict[str, np.ndarray], scores: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the features, and how each input differs from those of its level and class."""
        trend, classes, scaled = self._trend(scores), self._one_hot(scores), self._scaled(points)
        residuals = self._residuals(standard, trend[:, : self._trend_terms])
        kinds = [mixture.predict_proba(standard) - mixture.weights_ for mixture in self._mixtures]
        offsets = self._offsets(scaled, np.c_[trend[:, :1], classes])
        return (
            np.column_stack([trend[:, 1:], residuals, scaled, classes, *kinds]),
            np.c_[residuals / residuals.shape[1] ** 0.5, 2 * offsets / offsets.shape[1] ** 0.5],
        )

    def _group(self, features: np.ndarray, signatures: np.ndarray) -> np.ndarray:
        group_of = pairwise_distances_argmin(signatures, self._centres)
        if self._task.has_classes:  # doubtful inputs come up without any exploring
            group_of[features[:, 0] < CONFIDENT] = NO_GROUP
        return group_of

    def _level(self, scores: np.ndarray) -> np.ndarray:
        return scores["log_odds"] if self._task.has_classes else scores["predicted"].mean(1)

    def _trend(self, scores: np.ndarray) -> np.ndarray:
        """Return 1, the normal score of the confidence (or predicted value), and its square."""
        level, known = self._level(scores), self._levels
        place = known.searchsorted(level) + known.searchsorted(level, "right") + 1
        normal = ndtri(place / (2 * len(known) + 2))
        return np.c_[np.ones(len(level)), normal, (normal**2 - 1) / 2]

    def _one_hot(self, scores: np.ndarray) -> np.ndarray:
        return self._task.leading_classes(scores)[:, None] == self._classes

    def _scaled(self, points: dict[str, np.ndarray]) -> np.ndarray:
        return np.clip(_components(points) / self._spreads, -LIMIT, LIMIT)


def _components(points: dict[str, np.ndarray]) -> np.ndarray:
    return np.column_stack([points[name][:, :count] for name, count in COMPONENTS.items()])


class _Standardizer:
    """Scale raw features to mean 0 and variance 1, dropping those that do not vary.

    Ranks would be more robust, but would close the gap between two kinds of input.
    """

    def __init__(self, sample: RawFeatures) -> None:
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

    def __call__(self, raw: RawFeatures) -> np.ndarray:
        standard = np.empty((len(raw["slope"]), len(self._scales)))
        for column, (name, (low, high, mean, spread)) in enumerate(self._scales.items()):
            standard[:, column] = (raw[name].clip(low, high) - mean) / spread
        return np.nan_to_num(standard).clip(-LIMIT, LIMIT)


class _Residuals:
    """The residuals of a ridge regression of each column on `causes`, at about unit variance."""

    def __init__(self, values: np.ndarray, causes: np.ndarray) -> None:
        ridge = causes.T @ causes + np.eye(causes.shape[1])
        self._slopes = np.linalg.solve(ridge, causes.T @ values)
        self._spreads = (values - causes @ self._slopes).std(0) + 0.05

    def __call__(self, values: np.ndarray, causes: np.ndarray) -> np.ndarray:
        return np.clip((values - causes @ self._slopes) / self._spreads, -LIMIT, LIMIT)
