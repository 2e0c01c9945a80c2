"""The inverse perturbation: walking one input to its centre, to see what that really costs."""

from dataclasses import dataclass

import numpy as np
import torch

from certpri_core.gamma.ball_sampler import DUAL_ORDERS, ORDERS
from certpri_core.gamma.finite_differences import gradients_for
from certpri_core.gamma.gradient_norms import movement_norm
from certpri_core.gamma.score_records import ScoreStatus
from certpri_core.models.input_reader import Inputs
from certpri_core.models.subject import Subject
from certpri_core.models.tensors.batches import magnitude
from certpri_core.options.scoring_options import ScoringOptions
from certpri_core.utils.progress_callback import ProgressCallback, silent

PLANNED_STEPS = 12
MAX_STEPS = 100
BISECTIONS = 12


@dataclass(frozen=True)
class MovementPath:
    points: np.ndarray  # steps × the origin's shape, from x₀
    costs: np.ndarray  # each point's distance from x₀
    values: np.ndarray  # the predicted class's probability, or the outputs' mean absolute movement
    target: float  # the value walked to
    reached: bool
    cost: float  # of the last point
    bound: float  # the estimated lowest cost of reaching the target
    note: str


@torch.inference_mode(False)
def path_to_center(
    subject: Subject,
    inputs: Inputs,
    options: ScoringOptions,
    score: np.void,
    fit: np.void,
    report: ProgressCallback = silent,
) -> MovementPath:
    """Follow the steepest ascent in the run's norm, from a refined input to its centre."""
    walker = _Walker(subject, inputs[:1], options)
    goal = subject.task.goal(score, walker.levels[0], options.center)
    if score["status"] == ScoreStatus.OK:
        walker.walk(goal.level, report)
    points = torch.cat(walker.points).cpu().double().numpy()
    costs = np.linalg.norm((points - points[0]).reshape(len(points), -1), ORDERS[options.norm], 1)
    reached = bool(walker.levels[-1] >= goal.level)
    notes = [goal.note]
    if not reached:
        notes.append("The path stopped short: the model is flat or turns back there.")
    elif costs[-1] > fit["radius"]:
        notes.append("The path leaves the sampled ball, outside which the bound need not hold.")
    with np.errstate(over="ignore", invalid="ignore"):
        bound = float(np.nan_to_num(np.exp(goal.log_gap - score["log_lipschitz"]), posinf=np.inf))
    *values, target = subject.task.shown_level(np.array([*walker.levels, goal.level]))
    note = " ".join(filter(None, notes))
    return MovementPath(
        points, costs, np.array(values), float(target), reached, float(costs[-1]), bound, note
    )


class _Walker:
    """Holds the points of the path so far, and the task's level at each."""

    def __init__(self, subject: Subject, inputs: Inputs, options: ScoringOptions) -> None:
        self._batch, self._norm, self._task = subject.batch(inputs), options.norm, subject.task
        origin, size = self._batch.origin, options.batch_size or subject.batch_size
        self._gradients = gradients_for(subject, self._batch, inputs.ids, options, size)
        self._row = torch.zeros(1, dtype=torch.int64)
        with torch.no_grad():
            self._start = self._batch.outputs(origin)
        self._decision = self._task.decide(self._start)
        self._longest = float(magnitude(origin)) * origin.numel() ** (1 / ORDERS[self._norm]) / 4
        self.points, self.levels = [origin], [self._level(origin)]

    @torch.no_grad()
    def _level(self, point: torch.Tensor) -> float:
        outputs = self._batch.outputs(point).cpu().double()
        return float(self._task.level(outputs, self._decision.cpu()))

    def walk(self, goal: float, report: ProgressCallback) -> None:
        rise = (goal - self.levels[0]) / PLANNED_STEPS
        while self.levels[-1] < goal and len(self.points) <= MAX_STEPS:
            report("Walking to the centre", len(self.points), 0)
            if (step := self._step(rise)) is None:
                return
            point, level = step
            if level > goal:
                point = self._bisect(self.points[-1], point, goal)
                level = self._level(point)
            self.points.append(point)
            self.levels.append(level)

    def _step(self, rise: float) -> tuple[torch.Tensor, float] | None:
        """Return the next point and its level, by a line search that aims to gain `rise`."""
        gradient = self._gradient()
        slope = float(movement_norm(gradient[None, None], DUAL_ORDERS[self._norm]))
        if not 0 < slope < np.inf:
            return None
        here, length = self.points[-1], min(rise / slope, self._longest)
        direction = _steepest(gradient, self._norm).reshape(here.shape)
        # Longer steps cross the flat stretches of trees and of rounded outputs.
        for factor in (1, 1 / 4, 4, 1 / 16, 16, 1 / 64):
            point = here + direction * min(length * factor, self._longest)
            if (level := self._level(point)) > self.levels[-1]:
                return point, level
        return None

    def _gradient(self) -> torch.Tensor:
        outputs, (jacobian,) = self._gradients.jacobian(self.points[-1], self._row, self._decision)
        now, start = (self._task.followed(each, self._decision) for each in (outputs, self._start))
        signs = (now - start)[0].sign()
        if not signs.any():  # at x₀: go with the steepest output, and turn the others its way
            signs = (jacobian @ jacobian[jacobian.norm(dim=1).argmax()] >= 0) * 2.0 - 1
        return signs.to(jacobian) @ jacobian / len(jacobian)

    def _bisect(self, short: torch.Tensor, past: torch.Tensor, goal: float) -> torch.Tensor:
        for _ in range(BISECTIONS):
            middle = (short + past) / 2
            short, past = (short, middle) if self._level(middle) >= goal else (middle, past)
        return past


def _steepest(gradient: torch.Tensor, norm: str) -> torch.Tensor:
    """Return the direction of unit length, in the given norm, that gains most."""
    if norm == "2":
        scaled = gradient / gradient.abs().max()
        return scaled / scaled.norm()
    if norm == "inf":
        return gradient.sign()
    axes = torch.arange(len(gradient), device=gradient.device)
    return gradient.sign() * (axes == gradient.abs().argmax())
