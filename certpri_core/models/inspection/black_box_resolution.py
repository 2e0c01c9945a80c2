"""Measures the smallest move that a black box notices, and its smallest probability."""

from dataclasses import dataclass

import torch

from certpri_core.models.inspection.dry_run import DryRun
from certpri_core.models.tensors.batches import magnitude
from certpri_core.models.tensors.logits import SQUASHED, rounding_step

COARSE_STEPS = (0.01, 0.1, 0.3)
ENOUGH_RESPONSES = 0.75
HIGHEST_FLOOR = 0.005  # for all of an input's other classes together
UNSEEN_RANGE = 1e4


@dataclass(frozen=True)
class Resolution:
    """How finely a black box can be measured."""

    step: float = 1e-3  # a typical value's move in a finite difference, as a share of the largest
    floor: float = 0.0  # stands in for a reported probability of 0
    coarse: bool = False  # the outputs are rounded, or constant in pieces


@torch.no_grad()
def measure_resolution(dry_run: DryRun, kind: str) -> Resolution:
    """Lengthen the step until the outputs respond, as rounded outputs and trees are flat nearby."""
    origin, first = dry_run.origin, dry_run.outputs
    noise = torch.randn(origin.shape, generator=torch.Generator().manual_seed(0)).to(origin)
    noise *= magnitude(origin).reshape(-1, *[1] * (origin.ndim - 1))
    rounding = rounding_step(first)
    # An input that is certain of its class may stay so at any distance, and shows nothing.
    telling = ((first > 0) & (first < 1)).any(dim=1) if kind in SQUASHED else first[:, 0].isfinite()

    def responds(step: float) -> bool:
        moved = dry_run.run(*dry_run.arguments(origin + step * noise))
        changed = ((moved - first).abs() > 1.5 * rounding).any(dim=1)
        return bool(changed[telling].float().mean() >= ENOUGH_RESPONSES)

    if not rounding and responds(Resolution.step):
        return Resolution()
    step = next((step for step in COARSE_STEPS[:-1] if responds(step)), COARSE_STEPS[-1])
    smallest = float(torch.where(first > 0, first, 1).min())
    # With no 0 in sight, as from boosted trees, other inputs may well be surer than these.
    floor = (rounding or smallest) / (2 if rounding or (first == 0).any() else UNSEEN_RANGE)
    return Resolution(step, min(floor, HIGHEST_FLOOR / max(1, first.shape[1] - 1)), coarse=True)
