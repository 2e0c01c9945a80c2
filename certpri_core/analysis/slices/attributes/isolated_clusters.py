"""Find isolated clusters: groups that lie beyond a gap along a direction of a whitened embedding.

They hold together what k-means splits by class, such as all images that carry one sticker.
"""

import zlib

import numpy as np
from scipy.special import entr

from certpri_core.analysis.slices.attributes.attribute_table import Attribute, Source

FIXED_ROUNDS, FIXED_SHARE, FREE_ROUNDS = 3, 0.04, 5
SHARES = 0.003, 0.35  # the least and the most of the inputs that a cluster holds
SAME = 0.8  # the Jaccard index from which two clusters count as one


def find_clusters(
    white: np.ndarray, seeds: np.ndarray, eligible: np.ndarray | bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """Return each cluster's direction and its threshold along it, the most distinct first.

    From each seed row, alternate Fisher's linear discriminant, which on whitened data is the
    members' mean, and a threshold. The first rounds keep a fixed share of the rows, since a free
    threshold would stay with the seed's neighbours. In those, only `eligible` rows are members.
    """
    directions, size = white[seeds], int(FIXED_SHARE * len(white)) + 1
    for _ in range(FIXED_ROUNDS):
        along = directions @ white.T
        members = (along >= np.partition(along, -size)[:, [-size]]) & eligible
        directions = members.astype(np.float32) @ white
    for _ in range(FREE_ROUNDS):
        unit = directions / (np.linalg.norm(directions, axis=1, keepdims=True) + 1e-12)
        thresholds, misfit = _thresholds(along := unit @ white.T)
        members = (along > thresholds[:, None]).astype(np.float32)
        kept = _distinct(members, np.argsort(misfit))
        directions = members[kept] @ white
    return unit[kept], thresholds[kept]


def as_attribute(direction: np.ndarray, cut: float) -> Attribute:
    """Make a cluster's attribute. Integer weights give the same members on every computer."""
    weights = np.rint(200 * np.append(direction, cut)).astype(np.int64)
    name = str(1000 + zlib.crc32(weights.tobytes()) % 99_000)
    return Attribute(Source.CLUSTER, name, direction=weights.tolist())


def _thresholds(along: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's minimum-error threshold (two Gaussians, one variance) and its misfit."""
    ordered, total = -np.sort(-along, axis=1), along.shape[1]
    sizes = np.unique(np.geomspace(max(5, SHARES[0] * total), SHARES[1] * total, 200).astype(int))
    share = sizes / total
    sums = np.cumsum(ordered[:, : sizes[-1]], axis=1)[:, sizes - 1]
    between = np.square(sums / sizes - along.mean(1, keepdims=True)) * share / (1 - share)
    within = np.maximum(1 - between / (along.var(1, keepdims=True) + 1e-12), 0.01)
    misfit = np.log(within) / 2 + entr(share) + entr(1 - share)
    rows, best = np.arange(len(along)), sizes[misfit.argmin(1)]
    return (ordered[rows, best - 1] + ordered[rows, best]) / 2, misfit.min(1)


def _distinct(members: np.ndarray, order: np.ndarray) -> list[int]:
    shared = members @ members.T
    sizes = shared.diagonal()
    same = shared >= SAME * (sizes + sizes[:, None] - shared)
    kept: list[int] = []
    for row in order.tolist():
        if sizes[row] and not same[row, kept].any():
            kept.append(row)
    return kept
