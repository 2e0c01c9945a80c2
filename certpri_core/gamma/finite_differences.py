"""A black box's slope, estimated by forward differences along random orthonormal directions."""

import math
from collections.abc import Sequence
from functools import lru_cache

import torch
from torch import Tensor

from certpri_core.gamma.ball_sampler import seed_for
from certpri_core.gamma.gradient_norms import Gradients, movement_norm
from certpri_core.models.devices import widest_float
from certpri_core.models.subject import Batch, Subject
from certpri_core.models.tensors.batches import magnitude
from certpri_core.options.scoring_options import ScoringOptions

DIRECTIONS = 16
UNSEEN_CHANGE = 0.01  # the change in log-odds that rounded outputs may hide


def gradients_for(
    subject: Subject, batch: Batch, ids: Sequence[str], options: ScoringOptions, batch_size: int
) -> Gradients:
    """Choose finite differences for a black box, and autograd for any other model."""
    if subject.black_box:
        return FiniteDifferences(subject, batch, ids, options, batch_size)
    return Gradients(batch, subject.task, options.norm)


class FiniteDifferences(Gradients):
    def __init__(
        self, subject: Subject, batch: Batch, ids: Sequence[str], options: ScoringOptions, size: int
    ) -> None:
        super().__init__(batch, subject.task, options.norm)
        self._batch_size, self._is_coarse = size, subject.resolution.coarse
        origin, dimensions = batch.origin, batch.origin[0].numel()
        self._frame = _orthonormal_frame(dimensions, options.seed).to(origin)
        # Flipping the frame's coordinates gives each input directions of its own.
        self._signs = _random_signs(ids, dimensions, options.seed).to(origin)
        self._steps = magnitude(origin) * (subject.resolution.step * math.sqrt(dimensions))

    def slopes(
        self, points: Tensor, rows: Tensor, decision: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        outputs, derivatives = self._derivatives(points, rows, decision)
        directions, size = self._frame.shape
        if directions == size:
            norm = movement_norm(derivatives, self._order)
        else:
            if self._is_coarse:
                # A long step lowers confidence whichever way it goes. That is curvature, not slope.
                derivatives = derivatives - derivatives.mean(dim=2, keepdim=True)
            # Random directions show the 2-norm. The others follow for bell-shaped gradients.
            per_value = movement_norm(derivatives, 2) / math.sqrt(directions)
            norm = per_value * _typical_norm(size, self._order)
        if self._is_coarse and self._task.has_classes:
            # Seeing no change says that the slope is small, not that the input is safe.
            unseen = UNSEEN_CHANGE / self._steps[rows] * _typical_norm(size, self._order)
            norm = torch.maximum(norm, unseen.to(norm))
        return outputs, norm

    def jacobian(
        self, points: Tensor, rows: Tensor, decision: Tensor | None, half: torch.dtype | None = None
    ) -> tuple[Tensor, Tensor]:
        """Return the outputs, and the part of the gradients that lies within the directions."""
        outputs, derivatives = self._derivatives(points, rows, decision)
        return outputs, derivatives.to(points) @ self._frame * self._signs[rows, None]

    @torch.no_grad()
    def _derivatives(
        self, points: Tensor, rows: Tensor, decision: Tensor | None
    ) -> tuple[Tensor, Tensor]:
        """Return the outputs, and the derivatives as points × followed quantities × directions."""
        wide = widest_float(points.device)
        outputs = self._batch.outputs(points, rows)
        decision = self._task.decide(outputs) if decision is None else decision
        start = self._task.followed(outputs.to(wide), decision)
        strides = self._signs[rows] * self._steps[rows, None]
        changes = []
        for directions in self._frame.split(max(1, self._batch_size // len(points))):
            moved = points.reshape(len(points), -1) + directions[:, None] * strides
            copies = len(directions)
            ends = self._batch.outputs(moved.reshape(-1, *points.shape[1:]), rows.repeat(copies))
            followed = self._task.followed(ends.to(wide), torch.cat([decision] * copies))
            changes.append(followed.reshape(copies, *start.shape) - start)
        return outputs, torch.cat(changes).permute(1, 2, 0) / self._steps[rows, None, None]


def _typical_norm(size: int, order: float) -> float:
    """Return the expected norm of `size` standard normal values, approximately."""
    if order == math.inf:
        return math.sqrt(2 * math.log(size + 1))
    return math.sqrt(size) if order == 2 else size * math.sqrt(2 / math.pi)


@lru_cache(maxsize=1)
def _orthonormal_frame(size: int, seed: int) -> Tensor:
    """Return directions × size. With few values they are the axes, which give the gradient."""
    if size <= DIRECTIONS:
        return torch.eye(size)
    generator = torch.Generator().manual_seed(seed_for(seed, "", "frame"))
    draws = torch.randn(size, DIRECTIONS, generator=generator, dtype=torch.float64)
    return torch.linalg.qr(draws).Q.T.contiguous()


def _random_signs(ids: Sequence[str], size: int, seed: int) -> Tensor:
    bits, generator = torch.empty(len(ids), size), torch.Generator()
    for own, input_id in zip(bits, ids, strict=True):
        own.random_(2, generator=generator.manual_seed(seed_for(seed, input_id, "signs")))
    return bits * 2 - 1
