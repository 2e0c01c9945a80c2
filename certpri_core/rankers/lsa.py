"""Likelihood-based surprise adequacy (Kim, Feldt and Yoo, ICSE 2019).

LSA = −log density of the last hidden layer, under a Gaussian kernel density estimate of the
training activations of the predicted class. The highest comes first.
"""

import math

import numpy as np
import torch

from certpri_core.rankers.context import RankContext
from certpri_core.rankers.surprise_activations import read_reference, score_by_class

MAX_UNITS = 300
MAX_PAIRS = 500_000  # distances held at once
LEAST_VARIANCE = 1e-5  # of a unit or a direction, as a share of the largest


def score(context: RankContext) -> np.ndarray:
    trained_on, classes = read_reference(context)
    densities = {
        int(label): KernelDensity(trained_on[classes == label].double())
        for label in classes.unique()
    }

    def surprise(predicted: int, activations: torch.Tensor) -> torch.Tensor:
        if predicted not in densities:
            return torch.full((len(activations),), torch.inf)
        return -densities[predicted].log_density(activations)

    return score_by_class(context, surprise)


class KernelDensity:
    """Gaussian kernels with the samples' covariance, scaled by Scott's rule.

    This is `scipy.stats.gaussian_kde` where that is defined. Dead or duplicated units make the
    covariance singular, so the estimate keeps to the directions in which the samples vary.
    """

    def __init__(self, samples: torch.Tensor) -> None:
        count = len(samples)
        self.units = _varying_units(samples)
        self.mean = samples[:, self.units].mean(dim=0)
        centred = samples[:, self.units] - self.mean
        variances, directions = torch.linalg.eigh(centred.T @ centred / max(count - 1, 1))
        kept = variances > LEAST_VARIANCE * variances[-1:]
        dimensions = int(kept.sum())
        widths = variances[kept].sqrt() * count ** (-1 / (dimensions + 4))
        self.whiten = directions[:, kept] / widths
        self.centres = centred @ self.whiten
        self.log_scale = (
            math.log(count) + float(widths.log().sum()) + dimensions / 2 * math.log(2 * math.pi)
        )

    def log_density(self, points: torch.Tensor) -> torch.Tensor:
        """Return −∞ everywhere if the samples were all alike, since they then support nothing."""
        if len(self.units) == 0:
            return torch.full((len(points),), -torch.inf)
        whitened = (points[:, self.units] - self.mean) @ self.whiten
        blocks = whitened.split(max(1, MAX_PAIRS // len(self.centres)))
        sums = [_log_kernel_sum(torch.cdist(block, self.centres).square_()) for block in blocks]
        return torch.cat(sums) - self.log_scale


def _log_kernel_sum(squared: torch.Tensor) -> torch.Tensor:
    """Compute ln Σ exp(−d² / 2) of each row in place. The floor avoids slow denormal numbers."""
    least = squared.amin(dim=1, keepdim=True)
    kernels = squared.sub_(least).mul_(-0.5).clamp_(min=-100).exp_()
    return kernels.sum(dim=1).log() - least[:, 0] / 2


def _varying_units(samples: torch.Tensor) -> torch.Tensor:
    """Return the units of largest variance, at most half as many as samples for a sound fit."""
    variances = samples.var(dim=0, correction=0)
    units = variances.argsort(descending=True, stable=True)[: min(MAX_UNITS, len(samples) // 2)]
    return units[variances[units] > LEAST_VARIANCE * variances.max()]
