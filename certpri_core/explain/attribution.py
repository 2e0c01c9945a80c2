"""Attributes the prediction's margin over the runner-up to the parts of an input.

It uses integrated gradients (Sundararajan, Taly and Yan, 2017) where the model has gradients.
Otherwise it uses occlusion, which measures the margin that is lost when one part is replaced.
"""

from dataclasses import dataclass
from itertools import permutations

import numpy as np
import torch
from captum.attr import FeatureAblation, IntegratedGradients

from certpri_core.explain.input_segments import SegmentedInput
from certpri_core.models.subject import Batch, Subject

STEPS = 32


@dataclass(frozen=True)
class Margin:
    """The quantity to explain: a weighted sum of the model's outputs on one input."""

    subject: Subject
    segmented: SegmentedInput
    weights: np.ndarray

    def batch_of(self, values: np.ndarray) -> tuple[Batch, torch.Tensor]:
        """Return a batch of altered copies of the input, and their points in its space."""
        batch = self.subject.batch(self.segmented.inputs_of(values))
        by_index = self.subject.dataset.graph is not None  # a node's batch has only its index
        return batch, batch.origin.new_tensor(values) if by_index else batch.origin

    def value(self, outputs: torch.Tensor) -> torch.Tensor:
        used = np.flatnonzero(self.weights).tolist()  # a masked class has a logit of −∞
        return outputs[:, used] @ outputs.new_tensor(self.weights[used])


def compute_attributions(margin: Margin) -> tuple[str, np.ndarray]:
    """Return the method's name, and a weight for each part, averaged over the baselines."""
    if not margin.subject.black_box and margin.segmented.values.dtype != object:
        weights = _integrated_gradients(margin)
        if weights is not None and np.isfinite(weights).all():
            return "Integrated gradients", weights
    baselines = margin.segmented.parts.baselines
    return "Occlusion", np.mean([_occlusion(margin, each) for each in baselines], 0)


def _integrated_gradients(margin: Margin) -> np.ndarray | None:
    """Return None if no straight path leads to the baselines, as when a column holds codes."""
    values, parts = margin.segmented.values, margin.segmented.parts
    batch, origin = margin.batch_of(values[None])
    groups = _groups_at(origin[0].double().numpy(force=True), values, parts.groups)
    baselines, starts = margin.batch_of(parts.baselines)
    if groups is None or starts.shape[1:] != origin.shape[1:]:
        return None

    def forward(points: torch.Tensor) -> torch.Tensor:
        rows = torch.zeros(len(points), dtype=torch.int64, device=points.device)
        return margin.value(batch.outputs(points, rows))

    with torch.no_grad():
        reached, meant = forward(starts), margin.value(baselines.outputs(starts))
    # A text keeps its own mask along the path, so its two ends rightly differ.
    if parts.kind != "words" and not torch.allclose(reached, meant, rtol=1e-3, atol=1e-3):
        return None
    found = IntegratedGradients(forward).attribute(
        origin.expand_as(starts).clone().requires_grad_(),
        starts,
        n_steps=STEPS,
        internal_batch_size=max(len(starts), min(margin.subject.batch_size, STEPS)),
    )
    each = found.mean(dim=0).ravel().double().numpy(force=True)
    return np.bincount(groups + 1, each, parts.groups.max() + 2)[1:]


def _groups_at(origin: np.ndarray, values: np.ndarray, groups: np.ndarray) -> np.ndarray | None:
    """Return the part of each value in `origin`, whose axes may be permuted or tokens embedded."""
    if values.ndim == 1 and len(values) in (origin.size, len(origin)):
        return groups.repeat(origin.size // len(values))
    for order in permutations(range(values.ndim)) if origin.size == values.size else ():
        if np.allclose(values.transpose(order).ravel(), origin.ravel(), rtol=1e-2):
            return groups.transpose(order).ravel()
    return None


@torch.no_grad()
def _occlusion(margin: Margin, baseline: np.ndarray) -> np.ndarray:
    """Captum ablates a switch for each part, so that token ids and NaN pass through unharmed."""
    values, groups = margin.segmented.values, margin.segmented.parts.groups
    count = int(groups.max(initial=-1)) + 1
    if not count:
        return np.zeros(0)

    def forward(switches: torch.Tensor) -> torch.Tensor:
        kept = (switches.numpy() > 0)[:, groups] | (groups < 0)
        batch, points = margin.batch_of(np.where(kept, values, baseline))
        return margin.value(batch.outputs(points)).double().cpu()

    found = FeatureAblation(forward).attribute(
        torch.ones(1, count), perturbations_per_eval=min(count, margin.subject.batch_size)
    )
    return np.nan_to_num(found[0].numpy(), posinf=0, neginf=0)
