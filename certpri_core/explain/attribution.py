"""How much each part of an input adds to the prediction's lead over the runner-up.

Integrated gradients (Sundararajan, Taly and Yan, 2017) where the model has gradients, and
otherwise occlusion: the lead that is lost when one part is replaced.
"""

from dataclasses import dataclass
from itertools import permutations

import numpy as np
import torch
from captum.attr import FeatureAblation, IntegratedGradients

from certpri_core.explain.input_segments import Specimen
from certpri_core.models.subject import Batch, Subject

STEPS = 32


@dataclass(frozen=True)
class Lead:
    """A weighted sum of the model's outputs, as a function of one input."""

    subject: Subject
    specimen: Specimen
    weights: np.ndarray

    def place(self, values: np.ndarray) -> tuple[Batch, torch.Tensor]:
        """Altered copies of the input, and the points where they lie."""
        batch = self.subject.batch(self.specimen.inputs_of(values))
        by_index = self.subject.dataset.graph is not None  # a node is placed by its number alone
        return batch, batch.origin.new_tensor(values) if by_index else batch.origin

    def of(self, outputs: torch.Tensor) -> torch.Tensor:
        used = np.flatnonzero(self.weights).tolist()  # a masked class has a logit of −∞
        return outputs[:, used] @ outputs.new_tensor(self.weights[used])


def attribute(lead: Lead) -> tuple[str, np.ndarray]:
    """The method's name, and a weight for each part, averaged over the baselines."""
    if not lead.subject.black_box and lead.specimen.values.dtype != object:
        weights = _integrated_gradients(lead)
        if weights is not None and np.isfinite(weights).all():
            return "Integrated gradients", weights
    return "Occlusion", np.mean([_occlusion(lead, b) for b in lead.specimen.parts.baselines], 0)


def _integrated_gradients(lead: Lead) -> np.ndarray | None:
    """None where no straight path leads to the baselines, as when a column holds codes."""
    values, parts = lead.specimen.values, lead.specimen.parts
    batch, origin = lead.place(values[None])
    groups = _groups_at(origin[0].double().numpy(force=True), values, parts.groups)
    baselines, starts = lead.place(parts.baselines)
    if groups is None or starts.shape[1:] != origin.shape[1:]:
        return None

    def forward(points: torch.Tensor) -> torch.Tensor:
        rows = torch.zeros(len(points), dtype=torch.int64, device=points.device)
        return lead.of(batch.outputs(points, rows))

    with torch.no_grad():
        reached, meant = forward(starts), lead.of(baselines.outputs(starts))
    # A text keeps its own mask along the path, so its two ends rightly differ.
    if parts.kind != "words" and not torch.allclose(reached, meant, rtol=1e-3, atol=1e-3):
        return None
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
def _occlusion(lead: Lead, baseline: np.ndarray) -> np.ndarray:
    """Captum ablates a switch for each part, so that token ids and NaN pass through unharmed."""
    values, groups = lead.specimen.values, lead.specimen.parts.groups
    count = int(groups.max(initial=-1)) + 1
    if not count:
        return np.zeros(0)

    def forward(switches: torch.Tensor) -> torch.Tensor:
        kept = (switches.numpy() > 0)[:, groups] | (groups < 0)
        batch, points = lead.place(np.where(kept, values, baseline))
        return lead.of(batch.outputs(points)).double().cpu()

    found = FeatureAblation(forward).attribute(
        torch.ones(1, count), perturbations_per_eval=min(count, lead.subject.batch_size)
    )
    return np.nan_to_num(found[0].numpy(), posinf=0, neginf=0)
