"""Groups that lie beyond a gap along one direction of a whitened embedding.

They hold together what k-means splits by class, such as all images that carry one sticker.
"""

import numpy as np
from scipy.special import entr

FIXED_ROUNDS, FIXED_SHARE, FREE_ROUNDS = 3, 0.04, 5
SHARES = 0.003, 0.35  # the least and the most of the inputs that an island holds
SAME = 0.8  # Jaccard


def find_islands(
    white: np.ndarray, seeds: np.ndarray, guides: np.ndarray | bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """Each island's direction, and the cut along it. The most distinct comes first.

    From each seed row, alternate Fisher's direction, which here is the members' mean, and a cut.
    The first cuts are at a fixed share, since a free one would stay with the seed's neighbours.
    In those rounds only `guides` count as members.
    """
    directions, size = white[seeds], int(FIXED_SHARE * len(white)) + 1
    for _ in range(FIXED_ROUNDS):
        along = directions @ white.T
        members = (along >= np.partition(along, -size)[:, [-size]]) & guides
        directions = members.astype(np.float32) @ white
    for _ in range(FREE_ROUNDS):
        unit = directions / (np.linalg.norm(directions, axis=1, keepdims=True) + 1e-12)
        shores, misfit = _cuts(along := unit @ white.T)
        members = (along > shores[:, None]).astype(np.float32)
        kept = _distinct(members, np.argsort(misfit))
        directions = members[kept] @ white
    return unit[kept], shores[kept]


def _cuts(along: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row, the cut that two Gaussians of one variance fit best, and their misfit."""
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
