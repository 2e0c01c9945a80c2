"""A reconstruction of PRIMA (Wang and others, ICSE 2021).

Inputs and model are mutated, and boosted trees learn from labeled validation inputs which
responses to the mutants go with a mistake. A black box gets the input mutations alone.
"""

import numpy as np
import torch
from scipy.stats import rankdata
from sklearn.ensemble import HistGradientBoostingRegressor

from certpri_core.errors import InputError
from certpri_core.rankers.context import RankContext
from certpri_core.rankers.prima_features import chunks

MAX_VALIDATION = 2000
MIN_VALIDATION = 10
ENOUGH_MISTAKES = 30
NOISE_LEVELS = (0, *(0.01 * 2**step for step in range(10)))


def score(context: RankContext) -> np.ndarray:
    return predict(fit(context), context)


def fit(context: RankContext) -> HistGradientBoostingRegressor:
    """Fit trees that predict an input's chance of being a bug, or the rank of its error."""
    indices, truth = _validation_set(context)
    noise, target = _target(context, indices, truth)
    features: list[np.ndarray] = []
    for chunk in chunks(context, context.training_subject(), indices, noise):
        features.append(chunk.features(context))
        context.report("Mutating the training inputs", sum(map(len, features)), len(indices))
    trees = HistGradientBoostingRegressor(
        learning_rate=0.05,
        max_depth=4,
        min_samples_leaf=int(np.clip(len(indices) // 20, 2, 20)),
        max_features=0.3,
        early_stopping=False,
        random_state=int(context.generator("trees").integers(2**31)),
    )
    return trees.fit(np.concatenate(features), target)


def predict(trees: HistGradientBoostingRegressor, context: RankContext) -> np.ndarray:
    total, parts = len(context.scores), []
    for chunk in chunks(context, context.subject, np.arange(total)):
        parts.append(-trees.predict(chunk.features(context)))
        context.report("Mutating the inputs", sum(map(len, parts)), total)
    return np.concatenate(parts)


def _validation_set(context: RankContext) -> tuple[np.ndarray, np.ndarray]:
    truth = np.asarray(context.train_truth)
    labeled = np.flatnonzero(context.subject.task.is_known(truth))
    if len(labeled) < MIN_VALIDATION:
        raise InputError(
            f"prima needs at least {MIN_VALIDATION} labeled training inputs, and "
            f"{context.training_subject().dataset.name} has {len(labeled)}. Give more of them."
        )
    indices = context.sample(labeled, MAX_VALIDATION)
    return indices, truth[indices]


def _target(
    context: RankContext, indices: np.ndarray, truth: np.ndarray
) -> tuple[float, np.ndarray]:
    """Return the noise to put on the validation inputs, and what the trees should then predict.

    A model often makes no mistakes on the data that it was trained on. That leaves nothing to
    learn from, so the inputs get just enough noise to cause some.
    """
    train = context.training_subject()
    for noise in NOISE_LEVELS:
        parts = [chunk.outputs() for chunk in chunks(context, train, indices, noise)]
        predicted = train.task.decide(torch.cat(parts)).numpy()
        errors, mistakes = train.task.judge_all(predicted, truth.reshape(predicted.shape))
        if not train.task.has_classes:
            return noise, rankdata(errors) / len(errors)
        if mistakes.all():
            raise InputError(
                f"The model is wrong on every input of {train.dataset.name}, so prima has nothing "
                "to learn from. Check that its labels follow the model's order of classes."
            )
        if mistakes.sum() >= min(ENOUGH_MISTAKES, len(indices) / 10):
            return noise, errors
    raise InputError(
        f"The model makes too few mistakes on {train.dataset.name}, even with noise, so prima "
        "has nothing to learn from. Give labeled inputs that it was not trained on."
    )
