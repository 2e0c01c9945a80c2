"""Choosing a faster form of a model. Only agreement decides, never a timing."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial

import torch

from certpri_core.models.running.speed.recording import compiled, record
from certpri_core.models.running.speed.rewriting import rewrite
from certpri_core.models.spaces.base import Space
from certpri_core.models.tensors.batching import Forward, agree, cycled, never_alone, padded

TRIAL_SIZE = 4  # not a size that was recorded
GRADIENT_TOLERANCE = 0.02  # rounding can tip a ReLU or a maximum, and with it part of a gradient
GPU_TOLERANCE = 0.15  # TF32 tips many more, which turns a gradient but hardly changes its length


@dataclass(frozen=True)
class Speedup:
    head: Forward  # takes any batch size
    changes: list[str]  # for people
    stateless: bool  # none of the user's code is left in it, so threads may share it


def sped_up(
    head: Forward, space: Space, example: tuple[torch.Tensor, ...], *, gradients: bool
) -> Speedup | None:
    """A faster head that gives the plain one's results, if there is one."""
    trial = [cycled(tensor.flip(0), max(TRIAL_SIZE, (space.group or 0) + 1)) for tensor in example]
    trial[0][0] *= 0.75  # shows a statistic of the batch
    expected = cache(lambda: _results(space.around(head), trial, gradients))
    for candidate in _candidates(head, space):
        # A speed-up is never worth a failure: whatever goes wrong, the plain path remains.
        with suppress(Exception), warnings.catch_warnings(action="ignore"):
            speedup = candidate()
            forward = space.around(speedup.head, any_batch=True)
            if speedup.changes and _same(_results(forward, trial, gradients), expected()):
                return speedup
    return None


def _candidates(head: Forward, space: Space) -> Iterator[Callable[[], Speedup]]:
    if len(space.example) == 1:
        yield partial(_recorded, head, space.example[0], space.group)
    if space.group and space.example[0].is_floating_point():
        yield partial(_mapped, head, space.group)


def _recorded(head: Forward, example: torch.Tensor, group: int | None) -> Speedup:
    graph = record(head, example, group)
    changes = ["batch size freed"] * bool(group) + rewrite(graph)
    return Speedup(never_alone(compiled(graph)), changes, stateless=True)


def _mapped(head: Forward, group: int) -> Speedup:
    def run(points: torch.Tensor) -> torch.Tensor:
        groups = padded(points.clone(), group).unflatten(0, (-1, group))
        with warnings.catch_warnings(action="ignore"):  # of operations that vmap must loop over
            return torch.vmap(head)(groups).flatten(0, 1)[: len(points)]

    return Speedup(run, ["batches run side by side"], stateless=False)


def _results(forward: Forward, trial: list[torch.Tensor], gradients: bool) -> list[torch.Tensor]:
    with torch.set_grad_enabled(gradients):
        points = trial[0].clone().requires_grad_(gradients)
        outputs = forward(points, *trial[1:])
        if not gradients:
            return [outputs]
        # Unequal weights, since probabilities have a constant sum.
        weights = torch.arange(outputs.shape[1], device=outputs.device).cos()
        return [outputs, *torch.autograd.grad((outputs * weights).sum(), points)]


def _same(found: list[torch.Tensor], expected: list[torch.Tensor]) -> bool:
    return agree(found[0], expected[0]) and all(map(_same_gradient, found[1:], expected[1:]))


def _same_gradient(mine: torch.Tensor, theirs: torch.Tensor) -> bool:
    length, tolerance = theirs.norm(), GRADIENT_TOLERANCE if theirs.is_cpu else GPU_TOLERANCE
    as_long = (mine.norm() - length).abs() <= GRADIENT_TOLERANCE * length
    return bool(as_long and (mine - theirs).norm() <= tolerance * length)
