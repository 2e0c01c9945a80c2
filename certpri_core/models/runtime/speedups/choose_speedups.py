"""Choosing a faster form of a model. Only agreement decides, never a timing."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial

import torch

from certpri_core.models.perturbation.space import Space
from certpri_core.models.runtime.speedups.first_token import first_token_layers, for_first_token
from certpri_core.models.runtime.speedups.graph_capture import compiled, record
from certpri_core.models.runtime.speedups.graph_rewrites import rewrite
from certpri_core.models.tensors.batches import Forward, agree, cycled, never_alone, padded

TRIAL_SIZE = 4  # not a size that was recorded
GRADIENT_TOLERANCE = 0.02  # rounding can tip a ReLU or a maximum, and with it part of a gradient
FIRST_TOKEN = "last layer for the first token alone"
# A deep model tips many more, as does a GPU's TF32. That turns a gradient, but keeps its length.
WIDE_TOLERANCE = 0.15


@dataclass(frozen=True)
class Speedup:
    head: Forward
    changes: list[str]  # for people
    stateless: bool  # none of the user's code is left in it, so threads may share it
    any_batch: bool = True  # or else it takes what the plain head takes


def sped_up(
    head: Forward, space: Space, example: tuple[torch.Tensor, ...], *, gradients: bool, large: bool
) -> Speedup | None:
    """A faster head that gives the plain one's results, if there is one."""
    trial = [cycled(tensor.flip(0), max(TRIAL_SIZE, (space.group or 0) + 1)) for tensor in example]
    trial[0][0] *= 0.75  # shows a statistic of the batch
    expected = cache(lambda: _results(space.around(head), trial, gradients))
    spared: list[torch.Tensor] = []
    if gradients and large:
        with suppress(Exception):
            spared = first_token_layers(expected)
    for candidate in _candidates(head, space, spared, large):
        # A speed-up is never worth a failure: whatever goes wrong, the plain path remains.
        with suppress(Exception), warnings.catch_warnings(action="ignore"):
            speedup = candidate()
            forward = space.around(speedup.head, any_batch=speedup.any_batch)
            if speedup.changes and _same(_results(forward, trial, gradients), expected(), large):
                return speedup
    return None


def _candidates(
    head: Forward, space: Space, spared: list[torch.Tensor], large: bool
) -> Iterator[Callable[[], Speedup]]:
    """The quickest first."""
    shortened = [(for_first_token(head, spared), [FIRST_TOKEN])] if spared else []
    if len(space.example) == 1:
        for each, changes in [*shortened, (head, [])]:
            yield partial(_recorded, each, space, changes, fuse=large)
        if large:
            yield partial(_recorded, head, space, [], fuse=False)
    if space.group and space.example[0].is_floating_point():
        yield partial(_mapped, head, space.group)
    for each, changes in shortened:
        yield partial(Speedup, each, changes, stateless=False, any_batch=False)


def _recorded(head: Forward, space: Space, changes: list[str], *, fuse: bool) -> Speedup:
    graph = record(head, space.example[0], space.group)
    changes = [*["batch size freed"] * bool(space.group), *rewrite(graph, fuse=fuse), *changes]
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


def _same(found: list[torch.Tensor], expected: list[torch.Tensor], large: bool) -> bool:
    tolerance = WIDE_TOLERANCE if large or not expected[0].is_cpu else GRADIENT_TOLERANCE
    return agree(found[0], expected[0]) and all(
        (mine.norm() - theirs.norm()).abs() <= GRADIENT_TOLERANCE * theirs.norm()
        and (mine - theirs).norm() <= tolerance * theirs.norm()
        for mine, theirs in zip(found[1:], expected[1:], strict=True)
    )
