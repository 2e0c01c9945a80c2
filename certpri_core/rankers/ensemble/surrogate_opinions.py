"""Opinions from surrogate models, fitted in an encoder's space or to the inputs' own values.

For a regression, a surrogate shows where the prediction is biased. The rest of a squared error is
noise, of which some inputs have far more than others, so its size is predicted too.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from scipy.stats import spearmanr
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.feature_extraction.text import HashingVectorizer
from threadpoolctl import threadpool_limits

from certpri_core.datasets.prepared.dataset import Dataset
from certpri_core.gamma.screen_and_refine import screen
from certpri_core.rankers.context import RankContext
from certpri_core.rankers.ensemble.agreement import STAGE, chunks, opinion_from_outputs
from certpri_core.rankers.ensemble.surrogate_models import (
    FEWEST_INPUTS,
    FITTED_INPUTS,
    Forest,
    Points,
    Ridge,
    fit_forest,
)
from certpri_core.rankers.opinion_records import DIFFICULTY, FOREST, SIMILAR, TRAINED, Opinion

MOST_FOREST_OUTPUTS = 64  # every leaf holds a value for each
FOREST_INPUTS = 16_384  # trees are quick, and gain much from more rows
SKETCH_WIDTH = 1024
READ_AT_ONCE = 64
FRAME, BANDS, MOMENTS = 256, 32, 12  # of a clip's spectrum
LARGEST = 1e12  # keeps squares finite in float32
ERROR_LEAF = 10
SIGNIFICANCE = 0.02  # the risk that errors with no pattern pass for an opinion


def built_in_opinions(context: RankContext) -> list[Opinion]:
    """Return the fits to the inputs' own words, spectra or values, which need no added file."""
    task, dataset, train = context.subject.task, context.subject.dataset, context.train
    if not dataset.has_inputs:  # its texts are the ids, which may well name the true class
        return []
    own, opinions = partial(_plain_points, dataset, dataset), []
    # Elsewhere this fit would only be a blurred copy of the model.
    if dataset.form in ("text", "speech", "graph", *["table"] * (not task.has_classes)):
        opinions += fit_to_predictions(context, "similar inputs", own)
    if train is None or _shape(train.dataset) != _shape(dataset):
        return opinions
    trained_on = partial(_plain_points, train.dataset, dataset)
    forest = dataset.form == "table" and task.n_outputs <= MOST_FOREST_OUTPUTS
    name = "a fit to the training labels"
    opinions += fit_to_training_labels(context, name, own, trained_on, forest=forest)
    # A black box would be sent many queries for its slopes.
    if context.train_truth is not None and not (task.has_classes or train.black_box):
        opinions += fit_to_training_errors(context, (own, trained_on) if forest else None)
    return opinions


def fit_to_predictions(context: RankContext, name: str, points: Points) -> list[Opinion]:
    """Fit the model's own predictions, so as to dissent where one is out of line with the rest."""
    context.report(STAGE, 0, len(context.scores))
    fitted = _fit(context, Ridge, points, context.subject.task.predictions(context.scores))
    if fitted is None:
        return []
    return [opinion_from_outputs(context, name, SIMILAR, _outputs(context, points, *fitted))]


def fit_to_training_labels(
    context: RankContext, name: str, points: Points, trained_on: Points, *, forest: bool = False
) -> list[Opinion]:
    task, truth = context.subject.task, context.train_truth
    kind = Forest if forest else Ridge
    if truth is None or not (fitted := _fit(context, kind, trained_on, truth)):
        return []
    fit, rows = fitted
    outputs = _outputs(context, points, fit, seen=np.arange(0))
    opinion = opinion_from_outputs(context, name, FOREST if forest else TRAINED, outputs)
    wrong = task.judge_all(task.decided(fit.left_out), truth[rows])[1]
    opinions = [replace(opinion, error_rate=float(wrong.mean()))]
    if isinstance(fit, Forest) and not task.has_classes:
        name = "the scatter of similar training labels"
        opinions.append(_difficulty(context, name, lambda at: fit.scatter(points(at))))
    return opinions


def _fit(
    context: RankContext, kind: type[Forest | Ridge], points: Points, labels: np.ndarray
) -> tuple[Forest | Ridge, np.ndarray] | None:
    """Return a fit and the rows that it was fitted to, or None if there are too few."""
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
    context: RankContext, points: Points, fit: Forest | Ridge, seen: np.ndarray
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
    """Return a count sketch: at most SKETCH_WIDTH columns, with about the same distances."""
    values = values.reshape(len(values), -1).float()
    if values.shape[1] <= SKETCH_WIDTH:
        return values
    values = torch.nn.functional.pad(values, (0, -values.shape[1] % SKETCH_WIDTH))
    signs = torch.randint(2, values.shape[1:], generator=torch.Generator().manual_seed(0))
    return (values * (2 * signs - 1).to(values)).reshape(len(values), -1, SKETCH_WIDTH).sum(1)


def _plain_points(dataset: Dataset, like: Dataset, rows: np.ndarray) -> Any:
    """Return a text's words, a clip's spectrum, or else the values in the units of `like`."""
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


def fit_to_training_errors(
    context: RankContext, columns: tuple[Points, Points] | None
) -> list[Opinion]:
    """Predict a regression error's size from the prediction, its slope, and a table's `columns`.

    Those are the ranked rows' and the training rows'. A model that has learned its training set by
    heart shows no pattern there, and gets no such opinion.
    """
    task, truth = context.subject.task, np.asarray(context.train_truth)
    train = context.training_subject()
    rows = context.sample(np.flatnonzero(task.is_known(truth)), FITTED_INPUTS)
    if not len(rows):
        return []
    parts = chunks(len(rows), train.batch_size)
    records = np.concatenate([screen(train, train.read(rows[at]), task.options) for at in parts])
    rows, records = rows[records["has_output"]], records[records["has_output"]]
    sizes = np.abs(records["predicted"] - truth[rows]).mean(axis=1)
    if len(rows) < FEWEST_INPUTS or not np.ptp(sizes):
        return []

    own, trained_on = columns or (None, None)
    features = _features(records, trained_on, rows)
    trees = fit_forest(ExtraTreesRegressor, features, sizes, leaf=ERROR_LEAF)
    if not spearmanr(trees.oob_prediction_, sizes, alternative="greater").pvalue < SIGNIFICANCE:
        return []
    name, scores = "the model's errors on similar training inputs", context.scores
    return [_difficulty(context, name, lambda at: trees.predict(_features(scores[at], own, at)))]


def _features(records: np.ndarray, columns: Points | None, rows: np.ndarray) -> np.ndarray:
    values = np.nan_to_num(np.c_[records["predicted"], records["log_slope"]].clip(-1e30, 1e30))
    return np.c_[values, columns(rows)] if columns else values


def _difficulty(context: RankContext, name: str, sizes: Points) -> Opinion:
    level = np.concatenate([sizes(rows) for rows in chunks(len(context.scores))])
    return Opinion(name, DIFFICULTY, level.astype(np.float32), np.zeros(len(level), bool))
