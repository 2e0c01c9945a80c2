"""How a model's outputs respond to PRIMA's mutants: one row of features an input."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from certpri_core.models.subject import Batch, Subject
from certpri_core.rankers import prima_mutations
from certpri_core.rankers.context import RankContext

MUTANTS = 8  # of each rule
HISTOGRAM_BINS = 10
CHUNK_INPUTS = 2048
CHUNK_VALUES = 16_000_000


class Chunk:
    """Inputs held on the device, so that each mutant is made once for all of them."""

    def __init__(self, subject: Subject, batches: list[tuple[Batch, Tensor]]) -> None:
        self.subject = subject
        self.batches = batches  # each with the points that stand for its inputs

    @torch.no_grad()
    def outputs(self) -> Tensor:
        return torch.cat([batch.outputs(points) for batch, points in self.batches]).float().cpu()

    @torch.no_grad()
    def features(self, context: RankContext) -> np.ndarray:
        describe = class_changes if self.subject.task.one_class else value_changes
        with self.subject.mutable_weights() as weights:
            rules = prima_mutations.INPUT_RULES + (prima_mutations.MODEL_RULES if weights else ())
        original = self.outputs()
        columns = []
        for rule in rules:
            mutants = [self._mutant_outputs(context, rule, number) for number in range(MUTANTS)]
            columns.append(describe(original, torch.stack(mutants, dim=1)))
        # The boosted trees take NaN as a missing value, but not infinity.
        return torch.cat(columns, dim=1).nan_to_num(torch.nan, torch.nan, torch.nan).numpy()

    def _mutant_outputs(self, context: RankContext, rule: str, number: int) -> Tensor:
        name, form = f"{rule} {number}", self.subject.dataset.form
        if rule in prima_mutations.MODEL_RULES:
            with self.subject.mutable_weights() as weights:
                depth = (number + 0.5) / MUTANTS
                prima_mutations.mutate_weights(weights, rule, context.generator(name), depth)
                return self.outputs()
        mutated = [
            (batch, prima_mutations.mutate_inputs(points, rule, context.generator(name), form))
            for batch, points in self.batches
        ]
        return Chunk(self.subject, mutated).outputs()


def chunks(
    context: RankContext, subject: Subject, indices: np.ndarray, noise: float = 0
) -> Iterator[Chunk]:
    """Yield the inputs in order, with Gaussian noise of `noise` × each one's range of values."""
    held: list[tuple[Batch, Tensor]] = []
    inputs = values = 0
    for read, batch in subject.batches(indices):
        rows = read.indices
        points = batch.origin.detach()
        if noise:
            low, high = prima_mutations.value_range(points)
            draws = [
                prima_mutations.gaussian_like(points[0], context.generator(f"{i}")) for i in rows
            ]
            points = points + noise * (high - low) * torch.stack(draws)
        held.append((batch, points))
        inputs, values = inputs + len(rows), values + points.numel()
        if inputs >= CHUNK_INPUTS or values >= CHUNK_VALUES:
            yield Chunk(subject, held)
            held, inputs, values = [], 0, 0
    if held:
        yield Chunk(subject, held)


def class_changes(logits: Tensor, mutant_logits: Tensor) -> Tensor:
    """Summarise how logits (inputs × classes) change under mutants (inputs × mutants × classes)."""
    original, mutants = logits.softmax(dim=1)[:, None], mutant_logits.softmax(dim=2)
    predicted, classes = original.argmax(dim=2), mutants.argmax(dim=2)
    changed = classes != predicted
    # For each mutant that changed the prediction, how many went to the same class as it.
    alike = (classes[:, :, None] == classes[:, None, :]).sum(dim=2) * changed
    distance = 1 - functional.cosine_similarity(original, mutants, dim=2)
    bins = (distance.nan_to_num(1) * HISTOGRAM_BINS).long().clamp(0, HISTOGRAM_BINS - 1)
    top = mutants.gather(2, predicted[:, None].expand(-1, MUTANTS, 1))[:, :, 0]
    summary = [
        changed.sum(dim=1),
        (changed / alike.clamp(min=1)).sum(dim=1).round(),  # distinct classes
        alike.amax(dim=1),
        distance.mean(dim=1),
        (original.amax(dim=2) - top).mean(dim=1),
    ]
    histogram = functional.one_hot(bins, HISTOGRAM_BINS).sum(dim=1)
    return torch.cat([torch.stack(summary, dim=1), histogram], dim=1).float()


def value_changes(original: Tensor, mutants: Tensor) -> Tensor:
    """Return the mean and quartiles of the movement, which need no scale as a histogram would."""
    movement = (mutants - original[:, None]).abs().mean(dim=2)
    quartiles = movement.quantile(torch.linspace(0, 1, 5), dim=1).T
    return torch.cat([movement.mean(dim=1, keepdim=True), quartiles], dim=1)
