"""Logistic regression with a Gaussian prior on each weight."""

import numpy as np
from scipy.special import expit

MAX_STEPS = 30
TOLERANCE = 1e-3  # in log-likelihood


def fit_logistic(
    design: np.ndarray,
    targets: np.ndarray,
    prior: np.ndarray,
    spread: np.ndarray,
    importance: np.ndarray | float = 1.0,
) -> np.ndarray:
    """The most probable weights, by damped Newton steps. Targets lie in [0, 1]."""
    precision = spread**-2.0

    def loss(weights: np.ndarray) -> float:
        logits = design @ weights
        misfit = (importance * (np.logaddexp(0, logits) - targets * logits)).sum()
        return float(misfit + (precision * (weights - prior) ** 2).sum() / 2)

    weights, current = prior, loss(prior)
    for _ in range(MAX_STEPS):
        chances = expit(design @ weights)
        gradient = design.T @ (importance * (chances - targets)) + precision * (weights - prior)
        scaled = design * np.sqrt(importance * chances * (1 - chances))[:, None]
        step = np.linalg.solve(scaled.T @ scaled + np.diag(precision), gradient)
        if gradient @ step < TOLERANCE:
            break
        while (lower := loss(weights - step)) > current:
            step /= 2
        weights, current = weights - step, lower
    return weights
