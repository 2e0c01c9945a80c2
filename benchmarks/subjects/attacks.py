"""Adversarial examples for images in [0, 1], made with full knowledge of the model.

Each attack takes a model in evaluation mode, images and their true classes, and returns images.
"""

from collections.abc import Callable

import torch
from torch import Tensor, nn
from torch.nn import functional

Objective = Callable[[Tensor], Tensor]
"""Images to one value each, which the attacker wants high."""


def bim(model: nn.Module, x: Tensor, y: Tensor, *, epsilon: float, steps: int = 20) -> Tensor:
    """The basic iterative method (Kurakin and others, 2017): climb the true class's loss."""
    return climb(lambda points: -log_odds(model(points), y), x, epsilon, steps)


def confident(model: nn.Module, x: Tensor, y: Tensor, *, epsilon: float, steps: int = 20) -> Tensor:
    """Push towards the likeliest wrong class, and stop once its probability reaches 0.99."""
    target = likeliest_wrong(model, x, y)
    goal = float(torch.logit(torch.tensor(0.99)))
    return climb(lambda points: log_odds(model(points), target), x, epsilon, steps, goal)


def against_gamma(
    model: nn.Module, x: Tensor, y: Tensor, *, epsilon: float, steps: int = 15
) -> Tensor:
    """Maximise the one-gradient log γ_L of a wrong class: ln(1 + p) / ((1 − p)·‖∇s‖)."""
    target = likeliest_wrong(model, x, y)

    def log_gamma(points: Tensor) -> Tensor:
        odds = log_odds(model(points), target)
        (slope,) = torch.autograd.grad(odds.sum(), points, create_graph=True)
        # ln ln(1 + p), in a form that keeps its gradient where p underflows.
        p = torch.sigmoid(odds).clamp(min=1e-6)
        gap = functional.logsigmoid(odds) + (p.log1p() / p).log()
        return gap - functional.logsigmoid(-odds) - slope.flatten(1).norm(dim=1).log()

    return climb(log_gamma, x, epsilon, steps)


def against_surprise(
    model: nn.Module,
    x: Tensor,
    y: Tensor,
    *,
    epsilon: float,
    train_activations: Tensor,
    train_classes: Tensor,
    steps: int = 20,
) -> Tensor:
    """Flip the class while pulling the last hidden layer onto a training input of that class."""
    target = likeliest_wrong(model, x, y)
    with torch.no_grad():
        distances = torch.cdist(activations_and_logits(model, x)[0], train_activations)
    distances[target[:, None] != train_classes] = torch.inf
    anchor = train_activations[distances.argmin(dim=1)]

    def familiarity(points: Tensor) -> Tensor:
        activations, logits = activations_and_logits(model, points)
        return 4 * _margin(logits, target).clamp(max=1) - (activations - anchor).norm(dim=1)

    return climb(familiarity, x, epsilon, steps)


def carlini_wagner(
    model: nn.Module, x: Tensor, y: Tensor, *, rate: float, steps: int = 40
) -> Tensor:
    """The L2 attack of Carlini and Wagner (2017), with κ = 0 and the box kept by projection.

    In place of their search over whole runs, an image's constant c doubles every five steps
    until it has been misclassified. The smallest change that succeeded is kept.
    """
    points = x.clone().requires_grad_()
    optimizer = torch.optim.Adam([points], lr=rate)
    constant, best, smallest = torch.ones(len(x)), x.clone(), torch.full((len(x),), torch.inf)
    for step in range(1, steps + 1):
        margin = _margin(model(points), y)
        size = (points - x).flatten(1).square().sum(dim=1)
        optimizer.zero_grad()
        (size + constant * margin.clamp(min=0)).sum().backward()
        with torch.no_grad():
            # The slack keeps the mistake from vanishing with another runtime's rounding.
            better = (margin < -1e-3) & (size < smallest)
            best[better], smallest[better] = points[better], size[better]
            optimizer.step()
            points.clamp_(0, 1)
        if step % 5 == 0:
            constant[smallest.isinf()] *= 2
    return best


def finefool(model: nn.Module, x: Tensor, y: Tensor, *, epsilon: float, steps: int = 20) -> Tensor:
    """A reconstruction of FineFool (Chen and others, 2021), which puts its changes on the contours.

    Each step follows the loss's gradient with momentum, times an attention map: how far the first
    convolution's output lies from its mean over the image. An image stops once it is misclassified.
    """
    seen: list[Tensor] = []
    first = next(layer for layer in model.modules() if isinstance(layer, nn.Conv2d))
    with torch.no_grad(), first.register_forward_hook(lambda *call: seen.append(call[2].clone())):
        model(x)
    response = (seen[0] - seen[0].mean(dim=(2, 3), keepdim=True)).abs().mean(dim=1, keepdim=True)
    attention = functional.interpolate(response, x.shape[2:], mode="bilinear")

    def unit(values: Tensor) -> Tensor:
        return values / values.abs().mean(dim=(1, 2, 3), keepdim=True).clamp(min=1e-20)

    low, high = (x - epsilon).clamp(min=0), (x + epsilon).clamp(max=1)
    points, momentum = x.clone(), torch.zeros_like(x)
    for _ in range(steps):
        logits = model(points.requires_grad_())
        (slope,) = torch.autograd.grad(-log_odds(logits, y).sum(), points)
        momentum += unit(slope)
        step = 2.5 * epsilon / steps * unit(attention * momentum)
        step[_margin(logits, y) < -1e-3] = 0
        points = (points.detach() + step).clamp(low, high)
    return points


def activations_and_logits(model: nn.Module, x: Tensor) -> tuple[Tensor, Tensor]:
    """What the last linear layer reads, and what the model returns."""
    seen: list[Tensor] = []
    head = [layer for layer in model.modules() if isinstance(layer, nn.Linear)][-1]
    with head.register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0])):
        logits = model(x)
    return seen[0], logits


def climb(
    objective: Objective, x: Tensor, epsilon: float, steps: int, goal: float = torch.inf
) -> Tensor:
    """Signed gradient steps within `epsilon` of each pixel. An image stops at `goal`."""
    low, high = (x - epsilon).clamp(min=0), (x + epsilon).clamp(max=1)
    points = x.clone()
    for _ in range(steps):
        value = objective(points.requires_grad_())
        (slope,) = torch.autograd.grad(value.sum(), points)
        step = 2.5 * epsilon / steps * slope.sign()
        step[value >= goal] = 0
        points = (points.detach() + step).clamp(low, high)
    return points


def _others(logits: Tensor, classes: Tensor) -> Tensor:
    return logits.scatter(1, classes[:, None], -torch.inf)


def log_odds(logits: Tensor, classes: Tensor) -> Tensor:
    """Falls as the cross-entropy rises, and keeps its gradient where that one saturates."""
    return logits.gather(1, classes[:, None])[:, 0] - _others(logits, classes).logsumexp(dim=1)


def _margin(logits: Tensor, classes: Tensor) -> Tensor:
    return logits.gather(1, classes[:, None])[:, 0] - _others(logits, classes).amax(dim=1)


@torch.no_grad()
def likeliest_wrong(model: nn.Module, x: Tensor, y: Tensor) -> Tensor:
    return _others(model(x), y).argmax(dim=1)
