"""How steep a model is at given points: by gradients, or by finite differences for a black box."""

import itertools
import math
from collections.abc import Sequence
from contextlib import nullcontext
from functools import cached_property, lru_cache

import torch

from certpri_core.gamma.ball_sampler import DUAL_ORDERS, seed_for
from certpri_core.models.devices import to_device, widest_float
from certpri_core.models.input_reader import Inputs
from certpri_core.models.inspection.black_box_resolution import magnitude
from certpri_core.models.model_errors import blamed
from certpri_core.models.subject import Subject
from certpri_core.options.scoring_options import ScoringOptions

DIRECTIONS = 16
MOST_EXACT_OUTPUTS = 8
UNSEEN_CHANGE = 0.01  # in log-odds: what a coarse black box may hide


def movement_norm(jacobian: torch.Tensor, order: float) -> torch.Tensor:
    """The Lipschitz constant of the outputs' mean absolute movement, for points × outputs × d.

    It is the largest dual norm of the rows' mean under any choice of signs, so outputs that move
    in opposite directions add up. With many outputs, the rows' mean norm bounds it from above.
    """
    outputs, wide = jacobian.shape[1], widest_float(jacobian.device)
    if order == math.inf:
        return jacobian.abs().mean(dim=1).amax(dim=1).to(wide)
    if outputs == 1 or outputs > MOST_EXACT_OUTPUTS:
        return torch.linalg.vector_norm(jacobian, order, dim=2, dtype=wide).mean(dim=1)
    signs = jacobian.new_tensor([(1, *s) for s in itertools.product((1, -1), repeat=outputs - 1)])
    norms = [
        torch.linalg.vector_norm(some @ jacobian, order, dim=2, dtype=wide)
        for some in signs.split(outputs)
    ]
    return torch.cat(norms, dim=1).amax(dim=1) / outputs


class Gauge:
    """Measures a few inputs. Their task says which quantities are followed.

    `rows` say which input each point belongs to, and stay on the host.
    """

    def __init__(
        self, subject: Subject, inputs: Inputs, options: ScoringOptions, size: int
    ) -> None:
        self.batch = subject.batch(inputs)
        self.origin = self.batch.origin
        self._subject, self._options, self._ids, self._size = subject, options, inputs.ids, size
        self.task, self._order = subject.task, DUAL_ORDERS[options.norm]

    def measure(
        self, points: torch.Tensor, rows: torch.Tensor, decision: torch.Tensor | None = None
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """The outputs and the slope at each point. The decision defaults to that made there."""
        if not self._subject.black_box:
            outputs, jacobian = self._gradients(points, rows, decision)
            return outputs, movement_norm(jacobian, self._order)
        outputs, derivatives = self._differences(points, rows, decision)
        return outputs, self._estimated_norm(derivatives, rows)

    def measure_in_half(
        self, points: torch.Tensor, rows: torch.Tensor, decision: torch.Tensor, half: torch.dtype
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """How far the followed quantities' sum has moved from x₀, and the slope at each point.

        Rounding would drown so small a change of the outputs, so it is read off the gradient.
        """
        _, jacobian = self._gradients(points, rows, decision, half)
        moves = points - self.origin[to_device(rows, points.device)]
        change = (jacobian.sum(dim=1) * moves.reshape(len(points), -1)).sum(dim=1)
        return change, movement_norm(jacobian, self._order)

    def jacobian(
        self, points: torch.Tensor, rows: torch.Tensor, decision: torch.Tensor
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """The outputs, and points × followed × d. A black box's lies within its directions."""
        if not self._subject.black_box:
            return self._gradients(points, rows, decision)
        outputs, derivatives = self._differences(points, rows, decision)
        return outputs, derivatives.to(points) @ self._frame * self._signs[rows, None]

    def _gradients(
        self,
        points: torch.Tensor,
        rows: torch.Tensor,
        decision: torch.Tensor | None,
        half: torch.dtype | None = None,
    ) -> tuple[torch.Tensor, torch.Tensor]:
        with torch.enable_grad(), blamed("The model's gradient failed", "Try --black-box."):
            points = points.detach().requires_grad_()
            with torch.autocast(points.device.type, half) if half else nullcontext():
                outputs = self.batch.outputs(points, rows)
            outputs = outputs.float() if half else outputs
            values = outputs.detach()
            decision = self.task.decide(values) if decision is None else decision
            weights = self.task.pulls(values, decision)
            gradients = [
                torch.autograd.grad(
                    (outputs * each).sum(), points, retain_graph=each is not weights[-1]
                )[0]
                for each in weights
            ]
        stacked = gradients[0][:, None] if len(weights) == 1 else torch.stack(gradients, dim=1)
        return values, stacked.reshape(len(points), len(weights), -1)

    @torch.no_grad()
    def _differences(
        self, points: torch.Tensor, rows: torch.Tensor, decision: torch.Tensor | None
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """The outputs, and derivatives along each direction: points × followed × directions."""
        wide = widest_float(points.device)
        outputs = self.batch.outputs(points, rows)
        decision = self.task.decide(outputs) if decision is None else decision
        start = self.task.followed(outputs.to(wide), decision)
        strides = self._signs[rows] * self._steps[rows, None]
        changes = []
        for directions in self._frame.split(max(1, self._size // len(points))):
            moved = points.reshape(len(points), -1) + directions[:, None] * strides
            copies = len(directions)
            ends = self.batch.outputs(moved.reshape(-1, *points.shape[1:]), rows.repeat(copies))
            followed = self.task.followed(ends.to(wide), torch.cat([decision] * copies))
            changes.append(followed.reshape(copies, *start.shape) - start)
        return outputs, torch.cat(changes).permute(1, 2, 0) / self._steps[rows, None, None]

    def _estimated_norm(self, derivatives: torch.Tensor, rows: torch.Tensor) -> torch.Tensor:
        directions, size = self._frame.shape
        if self._subject.resolution.coarse and directions < size:
            # A long step lowers confidence whichever way it goes. That is curvature, not slope.
            derivatives = derivatives - derivatives.mean(dim=2, keepdim=True)
        if directions == size:
            norm = movement_norm(derivatives, self._order)
        else:
            # Random directions show the 2-norm. The others follow for bell-shaped gradients.
            per_value = movement_norm(derivatives, 2) / math.sqrt(directions)
            norm = per_value * _typical_norm(size, self._order)
        if self._subject.resolution.coarse and self.task.has_classes:
            # Seeing no change says that the slope is small, not that the input is safe.
            unseen = UNSEEN_CHANGE / self._steps[rows] * _typical_norm(size, self._order)
            norm = torch.maximum(norm, unseen.to(norm))
        return norm

    @cached_property
    def _frame(self) -> torch.Tensor:
        return _orthonormal_frame(self.origin[0].numel(), self._options.seed).to(self.origin)

    @cached_property
    def _signs(self) -> torch.Tensor:
        """Flipping the frame's coordinates gives each input directions of its own."""
        return _random_signs(self._ids, self._frame.shape[1], self._options.seed).to(self.origin)

    @cached_property
    def _steps(self) -> torch.Tensor:
        length = self._subject.resolution.step * math.sqrt(self._frame.shape[1])
        return magnitude(self.origin) * length


def _typical_norm(size: int, order: float) -> float:
    """The norm of `size` standard normal values."""
    if order == math.inf:
        return math.sqrt(2 * math.log(size + 1))
    return math.sqrt(size) if order == 2 else size * math.sqrt(2 / math.pi)


@lru_cache(maxsize=1)
def _orthonormal_frame(size: int, seed: int) -> torch.Tensor:
    """Directions × size. The axes themselves where there are few, which gives the gradient."""
    if size <= DIRECTIONS:
        return torch.eye(size)
    generator = torch.Generator().manual_seed(seed_for(seed, "", "frame"))
    draws = torch.randn(size, DIRECTIONS, generator=generator, dtype=torch.float64)
    return torch.linalg.qr(draws).Q.T.contiguous()


def _random_signs(ids: Sequence[str], size: int, seed: int) -> torch.Tensor:
    bits, generator = torch.empty(len(ids), size), torch.Generator()
    for own, input_id in zip(bits, ids, strict=True):
        own.random_(2, generator=generator.manual_seed(seed_for(seed, input_id, "signs")))
    return bits * 2 - 1
