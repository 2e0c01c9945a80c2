"""Projects one input's inverse perturbation onto a plane through it (the paper's Figure 2b)."""

import numpy as np
import torch

from certpri_core.gamma.inverse_perturbation import path_to_center
from certpri_core.models.input_reader import Inputs
from certpri_core.models.subject import Subject
from certpri_core.options.scoring_options import ScoringOptions
from certpri_core.utils.progress_callback import ProgressCallback, silent

GRID = 21


def path_on_plane(
    subject: Subject,
    inputs: Inputs,
    options: ScoringOptions,
    score: np.void,
    fit: np.void,
    report: ProgressCallback = silent,
) -> dict[str, np.ndarray]:
    """Return the path, and the model's value on a grid around it.

    The plane's first axis runs from the input to the path's end. The second is the direction in
    which the path bends most.
    """
    path = path_to_center(subject, inputs, options, score, fit, report)
    steps = (path.points - path.points[0]).reshape(len(path.points), -1).astype(np.float64)
    axes = plane_axes(steps)
    flat = steps @ axes.T
    reach = float(np.abs(flat).max()) or 1.0
    along, across = np.linspace(-0.6, 1.4, GRID) * reach, np.linspace(-1, 1, GRID) * reach
    grid = np.stack(np.meshgrid(along, across), axis=-1).reshape(-1, 2)
    return {
        "path": flat,
        "along": along,
        "across": across,
        "surface": _surface(subject, inputs, grid, axes, report).reshape(GRID, GRID),
        **{name: np.asarray(value) for name, value in vars(path).items() if name != "points"},
    }


def plane_axes(steps: np.ndarray) -> np.ndarray:
    """Return two orthonormal rows. The second is zero if the space has one dimension only."""
    spare = np.random.default_rng(0).normal(size=(2, steps.shape[1]))
    first = _unit(steps[-1] if steps[-1].any() else spare[0])
    if steps.shape[1] == 1:
        return np.stack([first, np.zeros(1)])
    bends = steps - np.outer(steps @ first, first)
    _, spread, directions = np.linalg.svd(bends, full_matrices=False)
    bent = spread[0] > 1e-4 * np.linalg.norm(steps[-1])
    second = directions[0] if bent else spare[1]
    return np.stack([first, _unit(second - (second @ first) * first)])


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / np.linalg.norm(vector)


def _surface(
    subject: Subject, inputs: Inputs, grid: np.ndarray, axes: np.ndarray, report: ProgressCallback
) -> np.ndarray:
    batch = subject.batch(inputs)
    origin = batch.origin
    directions = torch.from_numpy(axes).to(origin.dtype).to(origin.device)

    @torch.no_grad()
    def outputs_at(places: np.ndarray) -> torch.Tensor:
        offsets = torch.from_numpy(places).to(origin.dtype).to(origin.device) @ directions
        points = origin + offsets.reshape(-1, *origin.shape[1:])
        return batch.outputs(points, torch.zeros(len(points), dtype=torch.long)).cpu().double()

    parts = []
    for first in range(0, len(grid), size := subject.batch_size):
        report("Mapping the plane's points", first, len(grid))
        parts.append(outputs_at(grid[first : first + size]))
    decision = subject.task.decide(outputs_at(np.zeros((1, 2))))
    levels = subject.task.level(torch.cat(parts), torch.cat([decision] * len(grid)))
    return subject.task.shown_level(levels.numpy())
