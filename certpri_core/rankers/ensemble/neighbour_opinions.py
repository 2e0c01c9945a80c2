"""Opinions from inputs that are alike: in an encoder's space, or in their own values."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from sklearn.feature_extraction.text import HashingVectorizer
from threadpoolctl import threadpool_limits

from certpri_core.datasets.prepared.dataset import Dataset
from certpri_core.rankers.context import RankContext
from certpri_core.rankers.ensemble.agreement import STAGE, chunks, of_outputs
from certpri_core.rankers.ensemble.expected_error import hear_past_errors, hear_scatter
from certpri_core.rankers.ensemble.surrogate_models import (
    FEWEST_INPUTS,
    FITTED_INPUTS,
    Fit,
    Forest,
    Points,
    Ridge,
)
from certpri_core.rankers.opinions import FOREST, SIMILAR, TRAINED, Opinion

MOST_FOREST_OUTPUTS = 64  # every leaf holds a value for each
FOREST_INPUTS = 16_384  # trees are quick, and gain much from more rows
SKETCH_WIDTH = 1024
READ_AT_ONCE = 64
FRAME, BANDS, MOMENTS = 256, 32, 12  # of a clip's spectrum
LARGEST = 1e12  # keeps squares finite in float32


def hear_similar_inputs(context: RankContext) -> list[Opinion]:
    """What needs nothing added: fits to the inputs' own words, spectra or values."""
    task, dataset, train = context.subject.task, context.subject.dataset, context.train
    if not dataset.has_inputs:  # its texts are the ids, which may well name the true class
        return []
    own, opinions = partial(_plain_points, dataset, dataset), []
    # Elsewhere this fit would only be a blurred copy of the model.
    if dataset.form in ("text", "speech", "graph", *["table"] * (not task.has_classes)):
        opinions += hear_predictions(context, "similar inputs", own)
    if train is None or _shape(train.dataset) != _shape(dataset):
        return opinions
    trained_on = partial(_plain_points, train.dataset, dataset)
    forest = dataset.form == "table" and task.n_outputs <= MOST_FOREST_OUTPUTS
    name = "a fit to the training labels"
    opinions += hear_training(context, name, own, trained_on, forest=forest)
    # A black box would be sent many queries for its slopes.
    if context.train_truth is not None and not (task.has_classes or train.black_box):
        opinions += hear_past_errors(context, (own, trained_on) if forest else None)
    return opinions


def hear_predictions(context: RankContext, name: str, points: Points) -> list[Opinion]:
    """A fit to the model's own predictions. It dissents where one is out of line with the rest."""
    context.report(STAGE, 0, len(context.scores))
    fitted = _fit(context, Ridge, points, context.subject.task.predictions(context.scores))
    if fitted is None:
        return []
    return [of_outputs(context, name, SIMILAR, _outputs(context, points, *fitted))]


def hear_training(
    context: RankContext, name: str, points: Points, trained_on: Points, *, forest: bool = False
) -> list[Opinion]:
    """A fit to the training labels, if there are any."""
    task, truth = context.subject.task, context.train_truth
    if truth is None or not (
        fitted := _fit(context, Forest if forest else Ridge, trained_on, truth)
    ):
        return []
    fit, rows = fitted
    outputs = _outputs(context, points, fit, seen=np.arange(0))
    opinion = of_outputs(context, name, FOREST if forest else TRAINED, outputs)
    wrong = task.judge_all(task.decided(fit.left_out), truth[rows])[1]
    heard = [replace(opinion, error_rate=float(wrong.mean()))]
    if isinstance(fit, Forest) and not task.has_classes:
        heard.append(hear_scatter(context, fit, points))
    return heard


def _fit(
    context: RankContext, kind: type[Fit], points: Points, labels: np.ndarray
) -> tuple[Fit, np.ndarray] | None:
    """With the rows that it was fitted to. None if there are too few."""
    task = context.subject.task
    most = FITTED_INPUTS
    if kind is Forest:
        most = min(FOREST_INPUTS, FITTED_INPUTS * MOST_FOREST_OUTPUTS // task.n_outputs)
    rows = context.sample(np.flatnonzero(task.is_known(labels)), most)
    if len(rows) < FEWEST_INPUTS:
        return None
    shuffle = context.generator("landmarks").permutation(len(rows))
    matrix = points(rows)[shuffle]
    with threadpool_limits(1):  # threads that wait for a busy core slow it many times over
        return kind(task, matrix, labels[rows[shuffle]]), rows[shuffle]


def _outputs(
    context: RankContext, points: Points, fit: Fit, seen: np.ndarray
) -> Iterator[np.ndarray]:
    """An input that was `seen` in the fit must not vouch for its own prediction."""
    place = np.full(len(context.scores), -1)
    place[seen] = np.arange(len(seen))
    for rows in chunks(len(place)):
        part, unseen = fit.left_out[place[rows]], place[rows] < 0
        if unseen.any():
            part[unseen] = fit.outputs(points(rows[unseen]))
        yield part


def _shape(dataset: Dataset) -> tuple[int, ...]:
    return () if dataset.form == "text" else dataset.read(np.arange(1)).shape


def sketch(values: torch.Tensor) -> torch.Tensor:
    """A count sketch: at most SKETCH_WIDTH columns, with about the same distances."""
    values = values.reshape(len(values), -1).float()
    if values.shape[1] <= SKETCH_WIDTH:
        return values
    values = torch.nn.functional.pad(values, (0, -values.shape[1] % SKETCH_WIDTH))
    signs = torch.randint(2, values.shape[1:], generator=torch.Generator().manual_seed(0))
    return (values * (2 * signs - 1).to(values)).reshape(len(values), -1, SKETCH_WIDTH).sum(1)


def _plain_points(dataset: Dataset, like: Dataset, rows: np.ndarray) -> Any:
    """A text's words, a clip's spectrum, or any other input's values in the units of `like`."""
    if dataset.form == "text":
        words = HashingVectorizer(
            token_pattern=r"\w+", binary=True, alternate_sign=False, dtype=np.float32
        )
        return words.transform(str(dataset.original(int(row))) for row in rows)
    parts = []
    for at in chunks(len(rows), READ_AT_ONCE):
        values = dataset.read(rows[at])
        if like.standardizer is not None:
            mean, spread = like.standardizer
            values = (values - mean) / np.where(spread > 0, spread, 1)
        points = torch.tensor(values, dtype=torch.float32).nan_to_num().clamp(-LARGEST, LARGEST)
        if dataset.form == "speech" and points[0].numel() >= FRAME:
            points = _spectrum(points.flatten(1))
        if dataset.graph is not None:  # a node with many features is not far from all others
            points = torch.nn.functional.normalize(points.flatten(1))
        parts.append(sketch(points).numpy())
    return np.concatenate(parts)


def _spectrum(clips: torch.Tensor) -> torch.Tensor:
    frames = torch.nn.functional.normalize(clips).unfold(1, FRAME, FRAME // 2)
    power = torch.fft.rfft(frames * torch.hann_window(FRAME)).abs().square()
    pooled = torch.nn.functional.adaptive_avg_pool2d(power, (MOMENTS, BANDS))
    return (pooled + 1e-4 * pooled.amax(dim=(1, 2), keepdim=True) + 1e-20).log()
