"""The raw queue features: numbers that may hint at a bug. The labels decide which of them do."""

from dataclasses import dataclass

import numpy as np

from certpri_core.rankers.active.model_measurements import STATISTICS, Measurements
from certpri_core.rankers.active.pca_space import LinearDiscriminant, PcaSpace, nearest
from certpri_core.tasks import Task

RawFeatures = dict[str, np.ndarray]
TINY = 1e-4  # a squared length below this is rounding noise
TRUST_FALL = 8  # an augmentation that overturns an eighth of all predictions counts 1/e as much


@dataclass(frozen=True)
class TrainingSample:
    measured: Measurements
    truth: np.ndarray | None  # known for every row, if at all


class ReferenceSample:
    """A sample of the inputs, and of the training set, that each input is compared with."""

    def __init__(
        self,
        task: Task,
        sample: Measurements,
        scores: np.ndarray,
        augmentations: list[str],
        training: TrainingSample | None,
    ) -> None:
        self.task, self._training = task, training
        self._scores, self._augmentations = scores, np.array(augmentations)
        self._spaces = {name: PcaSpace(values) for name, values in sample.spaces.items()}
        self._trained_on = {
            name: self._spaces[name].project(values)[0]
            for name, values in (training.measured.spaces if training else {}).items()
        }
        self._discriminants = {
            name: LinearDiscriminant(space.points, task.leading_classes(scores))
            for name, space in self._spaces.items()
            if self.task.has_classes and (name != "last" or "middle" not in self._spaces)
        }
        self._trust = np.exp(-TRUST_FALL * (sample.responses < 0).mean(0))

    def raw_features(
        self, measured: Measurements, scores: np.ndarray, *, in_sample: bool
    ) -> tuple[RawFeatures, dict[str, np.ndarray]]:
        """Return the raw features, and the coordinates in each space."""
        features = self._own(measured, scores)
        points, neighbours = {}, {}
        for name, space in self._spaces.items():
            points[name], left_out = space.project(measured.spaces[name])
            neighbours[name] = nearest(points[name], space.points, in_sample=in_sample)
            around = _distances(points[name], space.points, neighbours[name])
            found = {
                "novelty": np.log(left_out + TINY),
                "isolation": np.log(around.mean(1)),
                **self._against_neighbours(name, points[name], neighbours[name], scores, in_sample),
                **self._against_training(name, points[name], scores["predicted"]),
            }
            features |= {f"{kind}/{name}": values for kind, values in found.items()}
        for name, other in (("last", "input"), ("input", "last")):
            apart = _distances(points[name], self._spaces[name].points, neighbours[other]).mean(1)
            features[f"mismatch/{name}"] = np.log(apart) - features[f"isolation/{name}"]
        return features, points

    def _own(self, measured: Measurements, scores: np.ndarray) -> RawFeatures:
        features = dict(zip(STATISTICS, measured.statistics.T, strict=True))
        features["slope"] = scores["log_slope"]
        for name in dict.fromkeys(self._augmentations.tolist()):
            response = measured.responses[:, self._augmentations == name].mean(1)
            features[name] = response if self.task.has_classes else _log(response)
        if self.task.has_classes:
            features["top logit"] = scores["top_logit"]
            features["consensus"] = measured.outputs[:, 0] + measured.responses @ self._trust
        return features

    def _against_neighbours(
        self, name: str, points: np.ndarray, rows: np.ndarray, scores: np.ndarray, in_sample: bool
    ) -> RawFeatures:
        """Compare each prediction with those for similar inputs."""
        if not self.task.has_classes:
            around = self._scores["predicted"][rows].mean(1)
            return {"dissent": _log(_mean_gap(around, scores["predicted"]))}
        predicted = self.task.leading_classes(scores)
        same = self._scores["top_classes"][rows] == predicted[:, None, None]
        features = {"support": (same * self._scores["top_probabilities"][rows]).sum(2).mean(1)}
        if discriminant := self._discriminants.get(name):
            lead, distance = discriminant.measure(points, predicted, in_sample=in_sample)
            features |= {"class lead": np.arcsinh(lead), "class distance": np.log(distance + TINY)}
        return features

    def _against_training(
        self, name: str, points: np.ndarray, predicted: np.ndarray
    ) -> RawFeatures:
        """Measure the distance to the training set, and its labels' support as in DATIS (2024)."""
        if self._training is None:
            return {}
        rows = nearest(points, self._trained_on[name])
        distances = _distances(points, self._trained_on[name], rows)
        features = {"training distance": np.log(distances.mean(1))}
        if self._training.truth is None:
            return features
        truth = self._training.truth[rows]
        if not self.task.has_classes:
            fitted = self._training.measured.outputs[rows]
            return features | {
                "training dissent": _log(_mean_gap(truth.mean(1), predicted)),
                "training error": _log(_mean_gap(truth, fitted).mean(1)),
                "training spread": _log(truth.std(1).mean(1)),
            }
        weights = np.exp(-2 * distances / distances.mean(1, keepdims=True))
        wrong = [self.task.judge_all(predicted, labels)[0] for labels in truth.swapaxes(0, 1)]
        support = 1 - np.average(wrong, axis=0, weights=weights.T)
        return features | {"training support": support}


def _distances(points: np.ndarray, others: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return the squared distances from each point to its own `rows` of the others, never 0."""
    return np.square(others[rows] - points[:, None]).sum(2) + TINY


def _mean_gap(values: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.abs(values - others).mean(-1)


def _log(sizes: np.ndarray) -> np.ndarray:
    """Add no floor, since no size is known to be small in the model's units. 0 gives −∞."""
    with np.errstate(divide="ignore"):
        return np.log(sizes)
