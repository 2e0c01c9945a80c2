"""How large a regression's error should be, going by the labeled training inputs.

A second model shows where the prediction is biased. The rest of a squared error is noise, of which
some inputs have far more than others.
"""

from collections.abc import Callable

import numpy as np
from scipy.stats import spearmanr
from sklearn.ensemble import ExtraTreesRegressor

from certpri_core.movement.passes import screen
from certpri_core.rankers.context import RankContext
from certpri_core.rankers.opinions.fits import FEWEST_INPUTS, FITTED_INPUTS, TREES, Forest, Points
from certpri_core.rankers.opinions.hearing import chunks
from certpri_core.rankers.poll import DIFFICULTY, Opinion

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

    def described(records: np.ndarray, side: int, rows: np.ndarray) -> np.ndarray:
        values = np.c_[records["predicted"], records["log_slope"]]
        values = np.nan_to_num(values.clip(-1e30, 1e30))
        return np.c_[values, columns[side](rows)] if columns else values

    seen = described(records, 1, rows)
    trees = ExtraTreesRegressor(
        TREES,
        min_samples_leaf=LEAF,
        max_features=min(1.0, 32 / seen.shape[1]),
        bootstrap=True,
        oob_score=True,
        random_state=0,
    ).fit(seen, sizes)
    if not spearmanr(trees.oob_prediction_, sizes, alternative="greater").pvalue < RISK:
        return []
    name, scores = "the model's errors on similar training inputs", context.scores
    return [_of_sizes(context, name, lambda at: trees.predict(described(scores[at], 0, at)))]


def hear_scatter(context: RankContext, forest: Forest, points: Points) -> Opinion:
    name = "the scatter of similar training labels"
    return _of_sizes(context, name, lambda at: forest.scatter(points(at)))


def _of_sizes(
    context: RankContext, name: str, sizes: Callable[[np.ndarray], np.ndarray]
) -> Opinion:
    level = np.concatenate([sizes(rows) for rows in chunks(len(context.scores))])
    return Opinion(name, DIFFICULTY, level.astype(np.float32), np.zeros(len(level), bool))
