"""Inputs moving through a model's layers, as one t-SNE map a layer (the paper's Figure 2a)."""

from collections import defaultdict

import numpy as np
import torch
from scipy.linalg import orthogonal_procrustes
from sklearn.decomposition import PCA
from sklearn.manifold import TSNE

from certpri_core.errors import InputError
from certpri_core.models.binding import Subject
from certpri_core.progress import Report

MOST_POINTS = 1000
HEAD_POINTS = 400
MOST_HIDDEN_LAYERS = 4
_MOST_WIDTH = 4096
_COMPONENTS = 30


def trajectories(
    subject: Subject, order: np.ndarray, seed: int, report: Report
) -> dict[str, np.ndarray]:
    """`indices` of the plotted inputs, `layers` by name, and `positions`: layers × inputs × 2."""
    if len(order) < 4:
        raise InputError(f"A t-SNE plot needs at least 4 inputs, and this run has {len(order)}.")
    indices = subsample(order, seed)
    layers = _activations(subject, indices, report)
    maps: list[np.ndarray] = []
    for done, values in enumerate(layers.values()):
        report("Mapping the layers", done, len(layers))
        maps.append(embed(values, maps[-1] if maps else None, seed))
    return {"indices": indices, "layers": np.array(list(layers)), "positions": np.stack(maps)}


def subsample(order: np.ndarray, seed: int) -> np.ndarray:
    """The head of the queue, and a random sample of the rest."""
    if len(order) <= MOST_POINTS:
        return order
    rest = np.random.default_rng(seed % 2**32).choice(
        order[HEAD_POINTS:], MOST_POINTS - HEAD_POINTS, replace=False
    )
    return np.concatenate([order[:HEAD_POINTS], rest])


def embed(values: np.ndarray, previous: np.ndarray | None, seed: int) -> np.ndarray:
    """A map with unit spread. It starts from `previous`, and is turned to lie on top of it."""
    values = np.nan_to_num(values, posinf=0, neginf=0)
    state = np.random.RandomState(seed % 2**32)
    start = state.normal(size=(len(values), 2)) if previous is None else previous
    if not np.ptp(values, axis=0).any():
        return start.astype(np.float32)  # a constant layer moves nothing
    if min(values.shape) > _COMPONENTS:
        values = PCA(_COMPONENTS, random_state=state).fit_transform(values)
    if values.shape[1] == 1:  # scikit-learn wants two columns
        values = np.pad(values, ((0, 0), (0, 1)))
    points = TSNE(
        perplexity=min(30.0, (len(values) - 1) / 3),
        init=(start * 1e-4).astype(np.float32),  # the scale of scikit-learn's own start
        max_iter=500,
        random_state=state,
    ).fit_transform(values)
    points -= points.mean(axis=0)
    points /= points.std() or 1.0
    if previous is not None:
        points = points @ orthogonal_procrustes(points, previous)[0]
    return points.astype(np.float32)


def _activations(subject: Subject, indices: np.ndarray, report: Report) -> dict[str, np.ndarray]:
    parts, done = defaultdict(list), 0
    for inputs, batch in subject.batches(indices):
        report("Reading the hidden layers", done := done + len(inputs), len(indices))
        with torch.no_grad():
            hidden = batch.hidden()
            names = list(hidden)
            chosen = np.linspace(0, len(names) - 1, min(len(names), MOST_HIDDEN_LAYERS))
            layers = {
                "Input": batch.origin,
                **{names[i]: hidden[names[i]] for i in chosen.round().astype(int)},
                "Output": batch.outputs(batch.origin),
            }
        for name, values in layers.items():
            flat = values.detach().reshape(len(values), -1).float().cpu()
            if flat.shape[1] > _MOST_WIDTH:
                flat = torch.nn.functional.adaptive_avg_pool1d(flat, _MOST_WIDTH)
            parts[name].append(flat.numpy())
    return {name: np.concatenate(values) for name, values in parts.items()}
