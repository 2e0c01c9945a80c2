"""How much each part of an input adds to the prediction's lead over the runner-up.

Integrated gradients (Sundararajan, Taly and Yan, 2017) where the model has gradients, and
otherwise occlusion: the lead that is lost when one part is replaced.
"""

from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np
import torch
from captum.attr import FeatureAblation, IntegratedGradients

from certpri_core.insight.parts import Parts
from certpri_core.models.binding import Batch, Subject
from certpri_core.models.reading import Inputs

STEPS = 32


@dataclass(frozen=True)
class Lead:
    """A weighted sum of the model's outputs, as a function of one input."""

    subject: Subject
    inputs: Inputs
    weights: np.ndarray

    def place(self, values: np.ndarray) -> tuple[Batch, torch.Tensor]:
        """Altered copies of the input, and the points where they lie."""
        indices, ids = self.inputs.indices.repeat(len(values)), self.inputs.ids * len(values)
        batch = self.subject.batch(
            replace(self.inputs, indices=indices, ids=ids, values=np.ascontiguousarray(values))
        )
        by_index = self.subject.dataset.graph is not None  # a node is placed by its number alone
        return batch, batch.origin.new_tensor(values) if by_index else batch.origin

    def of(self, outputs: torch.Tensor) -> torch.Tensor:
        used = np.flatnonzero(self.weights).tolist()  # a masked class has a logit of −∞
        return outputs[:, used] @ outputs.new_tensor(self.weights[used])


def attribute(lead: Lead, parts: Parts) -> tuple[str, np.ndarray]:
    """The method's name, and a weight for each part, averaged over the baselines."""
    if not lead.subject.black_box:
        weights = _integrated_gradients(lead, parts)
        if weights is not None and np.isfinite(weights).all():
            return "Integrated gradients", weights
    return "Occlusion", np.mean([_occlusion(lead, parts, b) for b in parts.baselines], axis=0)


def _integrated_gradients(lead: Lead, parts: Parts) -> np.ndarray | None:
    batch, origin = lead.place(lead.inputs.values)
    groups = _groups_at(origin[0].double().numpy(force=True), lead.inputs.values[0], parts.groups)
    starts = lead.place(parts.baselines)[1]
    if groups is None or starts.shape[1:] != origin.shape[1:]:
        return None

    def forward(points: torch.Tensor) -> torch.Tensor:
        rows = torch.zeros(len(points), dtype=torch.int64, device=points.device)
        return lead.of(batch.outputs(points, rows))

    found = IntegratedGradients(forward).attribute(
        origin.expand_as(starts).clone().requires_grad_(),
        starts,
        n_steps=STEPS,
        internal_batch_size=max(len(starts), min(lead.subject.batch_size, STEPS)),
    )
    each = found.mean(dim=0).ravel().double().numpy(force=True)
    return np.bincount(groups + 1, each, parts.groups.max() + 2)[1:]


def _groups_at(origin: np.ndarray, values: np.ndarray, groups: np.ndarray) -> np.ndarray | None:
    """The part of each number at the origin, where axes may have moved or tokens are embedded."""
    if values.ndim == 1 and len(values) in (origin.size, len(origin)):
        return groups.repeat(origin.size // len(values))
    for order in permutations(range(values.ndim)) if origin.size == values.size else ():
        if np.allclose(values.transpose(order).ravel(), origin.ravel(), rtol=1e-2):
            return groups.transpose(order).ravel()
    return None


@torch.no_grad()
def _occlusion(lead: Lead, parts: Parts, baseline: np.ndarray) -> np.ndarray:
    """Captum ablates a switch for each part, so that token ids and NaN pass through unharmed."""
    count = int(parts.groups.max()) + 1
    if not count:
        return np.zeros(0)

    def forward(switches: torch.Tensor) -> torch.Tensor:
        kept = (switches.numpy() > 0)[:, parts.groups] | (parts.groups < 0)
        batch, points = lead.place(np.where(kept, lead.inputs.values, baseline))
        return lead.of(batch.outputs(points)).double().cpu()

    found = FeatureAblation(forward).attribute(
        torch.ones(1, count), perturbations_per_eval=min(count, lead.subject.batch_size)
    )
    return np.nan_to_num(found[0].numpy(), posinf=0, neginf=0)
