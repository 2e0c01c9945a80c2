"""Opinions from inputs that are alike: in an encoder's space, or in their own values."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from sklearn.feature_extraction.text import HashingVectorizer
from threadpoolctl import threadpool_limits

from certpri_core.datasets.prepared.dataset import Dataset
from certpri_core.rankers.context import RankContext
from certpri_core.rankers.opinions.hearing import chunks, of_outputs
from certpri_core.rankers.opinions.ridge import Ridge
from certpri_core.rankers.poll import SIMILAR, TRAINED, Opinion

Points = Callable[[np.ndarray], Any]
"""From rising indices to a dense or sparse matrix with a row for each."""

FITTED_INPUTS = 4096  # so that time grows linearly
FEWEST_INPUTS = 30
SKETCH_WIDTH = 1024
READ_AT_ONCE = 64
FRAME, BANDS, MOMENTS = 256, 32, 12  # of a clip's spectrum
LARGEST = 1e12  # keeps squares finite in float32


def hear_similar_inputs(context: RankContext) -> list[Opinion]:
    dataset, train = context.subject.dataset, context.train
    own = partial(_plain_points, dataset, dataset)
    trained_on = None if train is None else partial(_plain_points, train.dataset, dataset)
    first = np.arange(1)
    if (
        train
        and dataset.form != "text"
        and train.dataset.read(first).shape != dataset.read(first).shape
    ):
        trained_on = None
    return hear_space(context, ("similar inputs", "the training labels"), own, trained_on)


def hear_space(
    context: RankContext, names: tuple[str, str], points: Points, trained_on: Points | None
) -> list[Opinion]:
    """A fit to the model's own predictions, and one to the training labels if there are any."""
    task, count, opinions = context.subject.task, len(context.scores), []

    def fitted(source: Points, labels: np.ndarray) -> tuple[Ridge, np.ndarray] | None:
        rows = context.sample(np.flatnonzero(task.is_known(labels)), FITTED_INPUTS)
        if len(rows) < FEWEST_INPUTS:
            return None
        shuffle = context.generator("landmarks").permutation(len(rows))
        matrix = source(rows)[shuffle]
        with threadpool_limits(1):  # threads that wait for a busy core slow it many times over
            return Ridge(task, matrix, labels[rows[shuffle]]), rows[shuffle]

    def outputs(ridge: Ridge, seen: np.ndarray) -> Iterator[np.ndarray]:
        """An input that was in the fit must not vouch for its own prediction."""
        place = np.full(count, -1)
        place[seen] = np.arange(len(seen))
        for rows in chunks(count):
            part, unseen = ridge.left_out[place[rows]], place[rows] < 0
            if unseen.any():
                part[unseen] = ridge.outputs(points(rows[unseen]))
            yield part

    context.report(f"Asking {names[0]}", 0, count)
    if fit := fitted(points, task.predictions(context.scores)):
        opinions.append(of_outputs(context, names[0], SIMILAR, outputs(*fit)))
    truth = context.train_truth
    if trained_on and truth is not None and (fit := fitted(trained_on, truth)):
        ridge, rows = fit
        opinion = of_outputs(context, names[1], TRAINED, outputs(ridge, np.arange(0)))
        wrong = task.judge_all(task.decided(ridge.left_out), truth[rows])[1]
        opinions.append(replace(opinion, error_rate=float(wrong.mean())))
    return opinions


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
