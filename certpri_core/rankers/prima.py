"""A reconstruction of PRIMA (Wang and others, ICSE 2021).

Inputs and model are mutated, and boosted trees learn from labeled validation inputs which
responses to the mutants go with a mistake. A black box gets the input mutations alone.

The mutation rules are in terms that suit every data form. A mutant is a function of its random
generator alone, so every input meets the same mutants whatever the batch size.
"""

import math
from collections.abc import Iterator

import numpy as np
import torch
from scipy.stats import rankdata
from sklearn.ensemble import HistGradientBoostingRegressor
from torch import Tensor
from torch.nn import functional

from certpri_core.errors import InputError
from certpri_core.models.subject import Batch, Subject
from certpri_core.rankers.context import RankContext

MAX_VALIDATION = 2000
MIN_VALIDATION = 10
ENOUGH_MISTAKES = 30
NOISE_LEVELS = (0, *(0.01 * 2**step for step in range(10)))

MUTANTS = 8  # of each rule
HISTOGRAM_BINS = 10
CHUNK_INPUTS = 2048
CHUNK_VALUES = 16_000_000

INPUT_RULES = ("noise", "invert", "black", "white", "shuffle")
MODEL_RULES = ("weight noise", "block units", "negate units", "shuffle units")
PATCH_SHARE = 0.1  # of an input's values
UNIT_SHARE = 0.1  # of a layer's units
MOST_CHANNELS = 4


def score(context: RankContext) -> np.ndarray:
    return predict(fit(context), context)


def fit(context: RankContext) -> HistGradientBoostingRegressor:
    """Fit trees that predict an input's chance of being a bug, or the rank of its error."""
    indices, truth = _validation_set(context)
    noise, target = _target(context, indices, truth)
    features: list[np.ndarray] = []
    for chunk in chunks(context, context.training_subject(), indices, noise):
        features.append(chunk.features(context))
        context.report("Mutating the training inputs", sum(map(len, features)), len(indices))
    trees = HistGradientBoostingRegressor(
        learning_rate=0.05,
        max_depth=4,
        min_samples_leaf=int(np.clip(len(indices) // 20, 2, 20)),
        max_features=0.3,
        early_stopping=False,
        random_state=int(context.generator("trees").integers(2**31)),
    )
    return trees.fit(np.concatenate(features), target)


def predict(trees: HistGradientBoostingRegressor, context: RankContext) -> np.ndarray:
    total, parts = len(context.scores), []
    for chunk in chunks(context, context.subject, np.arange(total)):
        parts.append(-trees.predict(chunk.features(context)))
        context.report("Mutating the inputs", sum(map(len, parts)), total)
    return np.concatenate(parts)


def _validation_set(context: RankContext) -> tuple[np.ndarray, np.ndarray]:
    truth = np.asarray(context.train_truth)
    labeled = np.flatnonzero(context.subject.task.is_known(truth))
    if len(labeled) < MIN_VALIDATION:
        raise InputError(
            f"prima needs at least {MIN_VALIDATION} labeled training inputs, and "
            f"{context.training_subject().dataset.name} has {len(labeled)}. Give more of them."
        )
    indices = context.sample(labeled, MAX_VALIDATION)
    return indices, truth[indices]


def _target(
    context: RankContext, indices: np.ndarray, truth: np.ndarray
) -> tuple[float, np.ndarray]:
    """Return the noise to put on the validation inputs, and what the trees should then predict.

    A model often makes no mistakes on the data that it was trained on. That leaves nothing to
    learn from, so the inputs get just enough noise to cause some.
    """
    train = context.training_subject()
    for noise in NOISE_LEVELS:
        parts = [chunk.outputs() for chunk in chunks(context, train, indices, noise)]
        predicted = train.task.decide(torch.cat(parts)).numpy()
        errors, mistakes = train.task.judge_all(predicted, truth.reshape(predicted.shape))
        if not train.task.has_classes:
            return noise, rankdata(errors) / len(errors)
        if mistakes.all():
            raise InputError(
                f"The model is wrong on every input of {train.dataset.name}, so prima has nothing "
                "to learn from. Check that its labels follow the model's order of classes."
            )
        if mistakes.sum() >= min(ENOUGH_MISTAKES, len(indices) / 10):
            return noise, errors
    raise InputError(
        f"The model makes too few mistakes on {train.dataset.name}, even with noise, so prima "
        "has nothing to learn from. Give labeled inputs that it was not trained on."
    )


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
            rules = INPUT_RULES + (MODEL_RULES if weights else ())
        original = self.outputs()
        columns = []
        for rule in rules:
            mutants = [self._mutant_outputs(context, rule, number) for number in range(MUTANTS)]
            columns.append(describe(original, torch.stack(mutants, dim=1)))
        # The boosted trees take NaN as a missing value, but not infinity.
        return torch.cat(columns, dim=1).nan_to_num(torch.nan, torch.nan, torch.nan).numpy()

    def _mutant_outputs(self, context: RankContext, rule: str, number: int) -> Tensor:
        name, form = f"{rule} {number}", self.subject.dataset.form
        if rule in MODEL_RULES:
            with self.subject.mutable_weights() as weights:
                depth = (number + 0.5) / MUTANTS
                mutate_weights(weights, rule, context.generator(name), depth)
                return self.outputs()
        mutated = [
            (batch, mutate_inputs(points, rule, context.generator(name), form))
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
            low, high = value_range(points)
            draws = [gaussian_like(points[0], context.generator(f"{i}")) for i in rows]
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


def mutate_inputs(points: Tensor, rule: str, generator: np.random.Generator, form: str) -> Tensor:
    """Return `points` with one patch changed. Black and white are each input's extremes."""
    shortest = 2 if rule == "shuffle" else 1
    where = (slice(None), *_patch(points.shape[1:], generator, form, shortest))
    patch = points[where]
    low, high = value_range(points)
    match rule:
        case "noise":
            changed = patch + (high - low) / 4 * gaussian_like(patch[0], generator)
        case "invert":
            changed = low + high - patch
        case "black":
            changed = low
        case "white":
            changed = high
        case _:
            changed = _shuffled(patch, generator)
    mutated = points.clone()
    mutated[where] = changed
    return mutated


def mutate_weights(
    weights: list[Tensor], rule: str, generator: np.random.Generator, depth: float
) -> None:
    """Change some units of one layer in place. `depth`, in [0, 1), says which layer."""
    layer = torch.atleast_2d(weights[int(depth * len(weights))])
    units = generator.choice(len(layer), math.ceil(UNIT_SHARE * len(layer)), replace=False)
    rows = layer[units]
    match rule:
        case "weight noise":
            layer[units] = rows + layer.std(correction=0) * gaussian_like(rows, generator)
        case "block units":
            layer[units] = 0
        case "negate units":
            layer[units] = -rows
        case _:
            layer[units] = _shuffled(rows, generator)


def value_range(points: Tensor) -> tuple[Tensor, Tensor]:
    """Return each input's lowest and highest value, shaped to broadcast. A flat one gets ±1/2."""
    low, high = points.reshape(len(points), -1).aminmax(dim=1)
    room = (low == high) / 2
    shape = (-1,) + (1,) * (points.ndim - 1)
    return (low - room).reshape(shape), (high + room).reshape(shape)


def gaussian_like(values: Tensor, generator: np.random.Generator) -> Tensor:
    return torch.as_tensor(generator.standard_normal(values.shape, np.float32)).to(values)


def _shuffled(rows: Tensor, generator: np.random.Generator) -> Tensor:
    """Move each row's values along one random cycle, so that none stays in place."""
    cycle = generator.permutation(rows[0].numel())
    sources = np.roll(cycle, 1)[np.argsort(cycle)]
    return rows.reshape(len(rows), -1)[:, sources].reshape(rows.shape)


def _patch(
    shape: tuple[int, ...], generator: np.random.Generator, form: str, shortest: int
) -> list[slice]:
    """Choose a box across all channels, or for a text a run of whole tokens."""
    axes = [axis for axis, size in enumerate(shape) if size > MOST_CHANNELS]
    if form == "text" or not axes:
        axes = [0]
    box = [slice(None)] * len(shape)
    for axis in axes[: len(shape)]:
        length = math.ceil(shape[axis] * PATCH_SHARE ** (1 / len(axes)))
        length = min(max(length, shortest), shape[axis])
        start = int(generator.integers(shape[axis] - length + 1))
        box[axis] = slice(start, start + length)
    return box
