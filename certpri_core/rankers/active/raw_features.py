"""Numbers that may hint at a bug, one of each for every input. Labels decide which do."""

from dataclasses import dataclass

import numpy as np

from certpri_core.rankers.active.model_measurements import LOOKS, Measurements
from certpri_core.rankers.active.reference_sample import TINY, ClassMeans, Space, gaps, nearest
from certpri_core.tasks import Task

Cues = dict[str, np.ndarray]
TRUST_FALL = 8  # a view that overturns an eighth of all predictions counts 1/e as much


@dataclass(frozen=True)
class Training:
    measured: Measurements
    truth: np.ndarray | None  # known for every row, if at all


class Reference:
    """A sample of the inputs, and of the training set, that each input is compared with."""

    def __init__(
        self,
        task: Task,
        sample: Measurements,
        scores: np.ndarray,
        views: list[str],
        training: Training | None,
    ) -> None:
        self.task = task
        self._scores, self._views, self._training = scores, np.array(views), training
        self._spaces = {name: Space(values) for name, values in sample.spaces.items()}
        self._trained_on = {
            name: self._spaces[name].project(values)[0]
            for name, values in (training.measured.spaces if training else {}).items()
        }
        self._class_means = {
            name: ClassMeans(space.points, task.leading_classes(scores))
            for name, space in self._spaces.items()
            if self.task.has_classes and (name != "last" or "middle" not in self._spaces)
        }
        self._trust = np.exp(-TRUST_FALL * (sample.responses < 0).mean(0))

    def cues(
        self, measured: Measurements, scores: np.ndarray, *, in_sample: bool
    ) -> tuple[Cues, dict[str, np.ndarray]]:
        """The cues, and the coordinates in each space."""
        cues = self._own(measured, scores)
        points, neighbours = {}, {}
        for name, space in self._spaces.items():
            points[name], left_out = space.project(measured.spaces[name])
            neighbours[name] = nearest(points[name], space.points, in_sample=in_sample)
            found = {
                "novelty": np.log(left_out + TINY),
                "isolation": np.log(gaps(points[name], space.points, neighbours[name]).mean(1)),
                **self._second_opinions(name, points[name], neighbours[name], scores, in_sample),
                **self._against_training(name, points[name], scores["predicted"]),
            }
            cues |= {f"{cue}/{name}": values for cue, values in found.items()}
        for name, other in (("last", "input"), ("input", "last")):
            apart = gaps(points[name], self._spaces[name].points, neighbours[other]).mean(1)
            cues[f"mismatch/{name}"] = np.log(apart) - cues[f"isolation/{name}"]
        return cues, points

    def _own(self, measured: Measurements, scores: np.ndarray) -> Cues:
        cues = dict(zip(LOOKS, measured.looks.T, strict=True))
        cues["slope"] = scores["log_slope"]
        for view in dict.fromkeys(self._views.tolist()):
            response = measured.responses[:, self._views == view].mean(1)
            cues[view] = response if self.task.has_classes else _log(response)
        if self.task.has_classes:
            cues["top logit"] = scores["top_logit"]
            cues["consensus"] = measured.outputs[:, 0] + measured.responses @ self._trust
        return cues

    def _second_opinions(
        self, name: str, points: np.ndarray, rows: np.ndarray, scores: np.ndarray, in_sample: bool
    ) -> Cues:
        """What the model says of similar inputs."""
        if not self.task.has_classes:
            around = self._scores["predicted"][rows].mean(1)
            return {"dissent": _log(_mean_gap(around, scores["predicted"]))}
        predicted = self.task.leading_classes(scores)
        same = self._scores["top_classes"][rows] == predicted[:, None, None]
        cues = {"support": (same * self._scores["top_probabilities"][rows]).sum(2).mean(1)}
        if name in self._class_means:
            lead, distance = self._class_means[name].judge(points, predicted, in_sample=in_sample)
            cues |= {"class lead": np.arcsinh(lead), "class distance": np.log(distance + TINY)}
        return cues

    def _against_training(self, name: str, points: np.ndarray, predicted: np.ndarray) -> Cues:
        """Distance to the training set, and the support of its labels, as in DATIS (ISSTA 2024)."""
        if self._training is None:
            return {}
        rows = nearest(points, self._trained_on[name])
        distances = gaps(points, self._trained_on[name], rows)
        cues = {"training distance": np.log(distances.mean(1))}
        if self._training.truth is None:
            return cues
        truth = self._training.truth[rows]
        if not self.task.has_classes:
            fitted = self._training.measured.outputs[rows]
            return cues | {
                "training dissent": _log(_mean_gap(truth.mean(1), predicted)),
                "training error": _log(_mean_gap(truth, fitted).mean(1)),
                "training spread": _log(truth.std(1).mean(1)),
            }
        weights = np.exp(-2 * distances / distances.mean(1, keepdims=True))
        wrong = [self.task.judge_all(predicted, labels)[0] for labels in truth.swapaxes(0, 1)]
        support = 1 - np.average(wrong, axis=0, weights=weights.T)
        return cues | {"training support": support}


def _mean_gap(values: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.abs(values - others).mean(-1)


def _log(sizes: np.ndarray) -> np.ndarray:
    """For sizes in the model's own units, in which nothing is known to be small. 0 gives −∞."""
    with np.errstate(divide="ignore"):
        return np.log(sizes)
