"""How large a regression's error should be, going by the labeled training inputs.

A second model shows where the prediction is biased. The rest of a squared error is noise, of which
some inputs have far more than others.
"""

from collections.abc import Callable

import numpy as np
from scipy.stats import spearmanr
from sklearn.ensemble import ExtraTreesRegressor

from certpri_core.gamma.screen_and_refine import screen
from certpri_core.rankers.context import RankContext
from certpri_core.rankers.ensemble.agreement import chunks
from certpri_core.rankers.ensemble.surrogate_models import (
    FEWEST_INPUTS,
    FITTED_INPUTS,
    Forest,
    Points,
    grown,
)
from certpri_core.rankers.opinions import DIFFICULTY, Opinion

LEAF = 10
RISK = 0.02  # that errors which nothing foretells pass for an opinion


def hear_past_errors(context: RankContext, columns: tuple[Points, Points] | None) -> list[Opinion]:
    """Trees foretell the error's size from the prediction, its slope, and a table's `columns`.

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
    trees = grown(ExtraTreesRegressor, _described(records, trained_on, rows), sizes, leaf=LEAF)
    if not spearmanr(trees.oob_prediction_, sizes, alternative="greater").pvalue < RISK:
        return []
    name, scores = "the model's errors on similar training inputs", context.scores
    return [_of_sizes(context, name, lambda at: trees.predict(_described(scores[at], own, at)))]


def hear_scatter(context: RankContext, forest: Forest, points: Points) -> Opinion:
    name = "the scatter of similar training labels"
    return _of_sizes(context, name, lambda at: forest.scatter(points(at)))


def _described(records: np.ndarray, columns: Points | None, rows: np.ndarray) -> np.ndarray:
    values = np.nan_to_num(np.c_[records["predicted"], records["log_slope"]].clip(-1e30, 1e30))
    return np.c_[values, columns(rows)] if columns else values


def _of_sizes(
    context: RankContext, name: str, sizes: Callable[[np.ndarray], np.ndarray]
) -> Opinion:
    level = np.concatenate([sizes(rows) for rows in chunks(len(context.scores))])
    return Opinion(name, DIFFICULTY, level.astype(np.float32), np.zeros(len(level), bool))
