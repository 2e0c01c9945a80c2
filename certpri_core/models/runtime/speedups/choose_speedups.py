"""The choice of a faster form of a model. Only agreement decides, never a timing."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial

import torch

from certpri_core.models.perturbation.space import Space
from certpri_core.models.runtime.speedups.first_token import first_token_layers, for_first_token
from certpri_core.models.runtime.speedups.graph_capture import as_function, record
from certpri_core.models.runtime.speedups.graph_rewrites import rewrite
from certpri_core.models.tensors.batches import Forward, agree, cycled, pad_single_inputs

TEST_SIZE = 4  # not a batch size that was recorded
GRADIENT_TOLERANCE = 0.02  # rounding can tip a ReLU or a maximum, and with it part of a gradient
# A deep model tips many more, as does a GPU's TF32. That turns a gradient, but keeps its length.
WIDE_TOLERANCE = 0.15
FIRST_TOKEN = "last layer for the first token alone"


@dataclass(frozen=True)
class Speedup:
    head: Forward
    changes: list[str]  # in words for the run's notes
    is_graph: bool  # none of the user's code is left, so it takes any batch, in any thread


def sped_up(
    head: Forward, space: Space, example: tuple[torch.Tensor, ...], *, large: bool
) -> Speedup | None:
    """Return a faster head that gives the plain one's results on a few inputs, if there is one."""
    batch = [cycled(tensor.flip(0), max(TEST_SIZE, (space.group or 0) + 1)) for tensor in example]
    batch[0][0] *= 0.75  # shows a statistic of the batch
    plain = partial(_outputs_and_gradient, space.around(head), batch)
    expected = cache(plain)
    candidates: list[Callable[[], Speedup]] = []
    if len(space.example) == 1:
        fusions = (True, False) if large else (False,)
        candidates += [partial(_rewritten, head, space, fuse=fuse) for fuse in fusions]
    if large:
        candidates.append(partial(_first_token_only, head, plain))
    for candidate in candidates:
        # A speed-up is never worth a failure: whatever goes wrong, the plain path remains.
        with suppress(Exception), warnings.catch_warnings(action="ignore"):
            speedup = candidate()
            forward = space.around(speedup.head, any_batch=speedup.is_graph)
            if speedup.changes and _same(_outputs_and_gradient(forward, batch), expected(), large):
                return speedup
    return None


def _rewritten(head: Forward, space: Space, *, fuse: bool) -> Speedup:
    graph = record(head, space.example[0], space.group)
    changes = [*["batch size freed"] * bool(space.group), *rewrite(graph, fuse=fuse)]
    return Speedup(pad_single_inputs(as_function(graph)), changes, is_graph=True)


def _first_token_only(head: Forward, differentiate: Callable[[], object]) -> Speedup:
    weights = first_token_layers(differentiate)
    return Speedup(for_first_token(head, weights), [FIRST_TOKEN] * bool(weights), is_graph=False)


@torch.enable_grad()
def _outputs_and_gradient(forward: Forward, batch: list[torch.Tensor]) -> tuple[torch.Tensor, ...]:
    points = batch[0].clone().requires_grad_()
    outputs = forward(points, *batch[1:])
    # Unequal weights, since probabilities have a constant sum.
    weights = torch.arange(outputs.shape[1], device=outputs.device).cos()
    return outputs.detach(), *torch.autograd.grad((outputs * weights).sum(), points)


def _same(found: tuple[torch.Tensor, ...], expected: tuple[torch.Tensor, ...], large: bool) -> bool:
    mine, theirs = found[1], expected[1]
    tolerance = WIDE_TOLERANCE if large or not theirs.is_cpu else GRADIENT_TOLERANCE
    return bool(
        agree(found[0], expected[0])
        and (mine.norm() - theirs.norm()).abs() <= GRADIENT_TOLERANCE * theirs.norm()
        and (mine - theirs).norm() <= tolerance * theirs.norm()
    )
