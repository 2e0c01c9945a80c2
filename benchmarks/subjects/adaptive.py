"""Attacks on rankers that change an input or the model, and watch the prediction."""

import copy
from itertools import count, islice

import numpy as np
import torch
from torch import Tensor, nn

from benchmarks.subjects.attacks import activations_and_logits, climb, likeliest_wrong, log_odds
from certpri_core.rankers import prima
from certpri_core.rankers.ensemble.augmentations import Augmenter

VIEWS_A_STEP = 2
TEXTURE_WEIGHT = 20


def against_prima(
    model: nn.Module, x: Tensor, y: Tensor, *, epsilon: float, steps: int = 27
) -> Tensor:
    """A reconstruction of the paper's attack: a mistake that PRIMA's mutants do not move.

    The paper perturbs PRIMA's features by back-propagation. They are counts, with no gradient, so
    each step raises the wrong class's log-odds on the image and under one rule's random mutant.
    """
    target, turns = likeliest_wrong(model, x, y), count()
    rules = prima.INPUT_RULES + prima.MODEL_RULES
    generator = np.random.default_rng(int(torch.randint(2**31, ())))

    def firmness(points: Tensor) -> Tensor:
        rule, mutant, changed = rules[next(turns) % len(rules)], model, points
        if rule in prima.INPUT_RULES:
            changed = prima.mutate_inputs(points, rule, generator, "image")
        else:
            mutant = copy.deepcopy(model)
            weights = [each.data for each in mutant.parameters() if each.ndim > 1]
            prima.mutate_weights(weights, rule, generator, generator.random())
        return log_odds(model(points), target) + log_odds(mutant(changed), target)

    return climb(firmness, x, epsilon, steps)


def against_queue(
    model: nn.Module,
    x: Tensor,
    y: Tensor,
    *,
    epsilon: float,
    views: Augmenter,
    decoys: Tensor,
    steps: int = 30,
) -> Tensor:
    """Make a mistake look like a clean input of the wrong class, to the learning queue.

    That decoy is the nearest in the last hidden layer, among the more confident half of its class.
    The image takes on its log-odds, plain and under every view, and its last hidden layer. It keeps
    its own roughness and its blank pixels, which the queue's texture signals read.
    """
    target, rows, turns = likeliest_wrong(model, x, y), np.arange(len(x)), count()
    with torch.no_grad():
        layers, logits = activations_and_logits(model, decoys)
        classes = logits.argmax(dim=1)
        odds = log_odds(logits, classes)
        middle = torch.stack([odds[classes == k].nanmedian() for k in range(logits.shape[1])])
        distances = torch.cdist(activations_and_logits(model, x)[0], layers)
        distances[(target[:, None] != classes) | (odds < middle[classes])] = torch.inf
        chosen = distances.argmin(dim=1)
        wanted = [log_odds(model(view), target) for view in views.of(decoys[chosen], rows)]

    def roughness(points: Tensor) -> Tensor:
        return (points - views.blurred(points)).abs().flatten(1).mean(dim=1).add(1e-4).log()

    def likeness(points: Tensor) -> Tensor:
        points = points.where(x > 0, x)
        layer, logits = activations_and_logits(model, points)
        apart = (log_odds(logits, target) - odds[chosen]).abs()
        apart = apart + (layer - layers[chosen]).norm(dim=1) / 2
        apart = apart + TEXTURE_WEIGHT * (roughness(points) - roughness(x)).square()
        copies = list(views.of(points, rows))
        for turn in islice(turns, VIEWS_A_STEP):
            at = turn % len(copies)
            apart = apart + (log_odds(model(copies[at]), target) - wanted[at]).abs()
        return -apart

    return climb(likeness, x, epsilon, steps)
