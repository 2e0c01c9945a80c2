"""A noisy-or of logistic regressions: an input is a bug if any one cause makes it so.

    P(bug) = 1 − exp(−hazard),    hazard = Σ over causes of ln(1 + exp(features · weights))

With one cause this is plain logistic regression. Each weight has a Gaussian prior.
"""

import numpy as np
from scipy.special import expit

MOST_STEPS = 15
MOST_HALVINGS = 12
TOLERANCE = 0.1  # in log-likelihood, for rows of importance 1
LEAST_HAZARD = 1e-9


def hazards(logits: np.ndarray) -> np.ndarray:
    """Return each cause's softplus, which keeps rising where the chance has rounded to 1."""
    return np.maximum(logits, 0) + np.log1p(np.exp(-np.abs(logits)))


def hazard_to_chance(hazard: np.ndarray) -> np.ndarray:
    return -np.expm1(-hazard)


def fit_noisy_or(
    features: np.ndarray,
    targets: np.ndarray,
    importance: np.ndarray,
    prior: np.ndarray,
    spread: np.ndarray,
    start: np.ndarray | None = None,
) -> np.ndarray:
    """Return the maximum a posteriori weights, by Fisher scoring from `start` or the prior.

    Targets lie in [0, 1]. `prior`, `spread` and the result are features × causes. A spread of 0
    fixes a weight.
    """
    columns, causes = free = np.nonzero(spread)
    precision = spread[free] ** -2.0
    design = features[:, columns].astype(np.float32)

    def evaluate(weights: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        logits = features @ weights
        hazard = hazards(logits).sum(1) + LEAST_HAZARD
        misfit = importance @ ((1 - targets) * hazard - targets * np.log(hazard_to_chance(hazard)))
        return misfit + precision @ (weights - prior)[free] ** 2 / 2, logits, hazard

    weights = prior if start is None else start
    loss, logits, hazard = evaluate(weights)
    for _ in range(MOST_STEPS):
        chance, slopes = hazard_to_chance(hazard), expit(logits)
        pulls = slopes * (importance * (chance - targets) / chance)[:, None]
        gradient = (features.T @ pulls)[free] + precision * (weights - prior)[free]
        roots = slopes * np.sqrt(importance * np.exp(-hazard) / chance)[:, None]
        roots[roots < 1e-8] = 0  # their products would be subnormal, which is slow
        scaled = design * roots.astype(np.float32)[:, causes]
        information = (scaled.T @ scaled).astype(np.float64)
        # The small excess outweighs float32's rounding, which could make the matrix singular.
        information += np.diag(precision + 1e-4 * information.diagonal())
        step = np.zeros_like(weights)
        step[free] = np.linalg.solve(information, gradient)
        if gradient @ step[free] < 2 * TOLERANCE * importance.mean():
            break
        for _ in range(MOST_HALVINGS):
            if (trial := evaluate(weights - step))[0] < loss:
                break
            step /= 2
        else:
            break
        weights, (loss, logits, hazard) = weights - step, trial
    return weights
