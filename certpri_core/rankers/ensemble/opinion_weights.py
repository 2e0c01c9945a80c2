"""How much each opinion counts before there is any label.

The model's own support comes first: its confidence, and that under the augmentations it mostly
withstands. Another opinion then counts as far as it agrees with the model beyond chance, and
disagrees where that support is low. A random, constant or contrary one does neither.
"""

import numpy as np
from scipy.special import log_expit
from scipy.stats import rankdata

from certpri_core.gamma.score_records import gamma_sort_key
from certpri_core.metrics.cohens_kappa import cohens_kappa
from certpri_core.rankers.opinion_records import (
    ANSWERS,
    AUGMENTATION,
    DIFFICULTY,
    FOREST,
    MODEL,
    SIMILAR,
    TRAINED,
    Opinion,
    WeightedOpinions,
)
from certpri_core.tasks import Task

TRUST_FALL = 20  # an augmentation that overturns a twentieth of all predictions counts 1/e as much
DRIFT_FALL = 16  # likewise, one that changes the usual log-odds by a sixteenth
SOFTENING = 0.5  # the augmentations' temperature, in spreads of the model's log-odds
MOST_AUGMENTATION_WEIGHT = 2.0
# These are for a classifier and for a regression. The model's own weight is 1.
MOST_WEIGHT = {
    MODEL: (0.7, 0.8),
    FOREST: (0.7, 0.8),
    ANSWERS: (0.5, 0.0),
    SIMILAR: (0.4, 0.3),
    TRAINED: (0.2, 0.2),
}
DIFFICULTY_WEIGHT = 2.5
# Each weight rises from nothing to all of it over these spans.
KAPPA, VALUE_KAPPA = (0.05, 0.35), (0.7, 0.97)
AUC, SIMILAR_AUC = (0.58, 0.88), (0.58, 0.72)
SURPLUS_WEIGHT = 10
LIMIT = 5.0  # in spreads


def weigh_opinions(task: Task, scores: np.ndarray, opinions: list[Opinion]) -> WeightedOpinions:
    own = model_support(task, scores, [each for each in opinions if each.kind == AUGMENTATION])
    consensus, weights = own.copy(), []
    for opinion in opinions:
        weight = 0.0 if opinion.kind == AUGMENTATION else _weight(task, scores, own, opinion)
        if weight:
            consensus += weight * opinion_support(task, opinion, own)
        weights.append(weight)
    shares = [weight / (1 + sum(weights)) for weight in weights]
    return WeightedOpinions(opinions, shares, consensus)


def model_support(task: Task, scores: np.ndarray, augmented: list[Opinion]) -> np.ndarray:
    """Return the model's standardised support for each prediction. It is low for a likely bug."""
    if not task.has_classes:
        steadiness = [opinion_support(task, each, np.zeros(len(scores))) for each in augmented]
        mean = sum(steadiness) / max(len(augmented), 1)
        return standardize(standardize(gamma_sort_key(scores)) + mean)
    odds = _bounded(scores["log_odds"])
    trust = np.array([_trust(each, odds) for each in augmented])
    trust *= MOST_AUGMENTATION_WEIGHT / max(trust.sum(), MOST_AUGMENTATION_WEIGHT)
    temperature = SOFTENING * (odds.std() or np.abs(odds).max()) or 1.0
    # In logarithms, so that confident inputs do not all tie at 1.
    stands, falls = log_expit(odds / temperature), log_expit(-odds / temperature)
    for each, weight in zip(augmented, trust, strict=True):
        level = np.where(np.isnan(each.level), odds, each.level) / temperature
        stands = np.logaddexp(stands, np.log(weight) + log_expit(level))
        falls = np.logaddexp(falls, np.log(weight) + log_expit(-level))
    return standardize(stands - falls)


def _trust(augmented: Opinion, odds: np.ndarray) -> float:
    """Return nearly 1 for an augmentation that hardly affects the model, as if trained on it."""
    usual = float(np.abs(odds).mean()) or 1.0
    drift = abs(1 - float(np.abs(_bounded(augmented.level)).mean()) / usual)
    return float(np.exp(-TRUST_FALL * augmented.dissent.mean() - DRIFT_FALL * drift))


def opinion_support(task: Task, opinion: Opinion, otherwise: np.ndarray) -> np.ndarray:
    """Return an opinion's level in the units of `model_support`, or `otherwise` without one."""
    known, result = ~np.isnan(opinion.level), otherwise.copy()
    if known.any():
        level = standardize(opinion.level[known] if task.has_classes else -opinion.level[known])
        # An opinion of the doubtful inputs alone must not lift them to the level of the rest.
        result[known] = level + otherwise[known].mean()
    return result


def standardize(values: np.ndarray) -> np.ndarray:
    """Scale to mean 0 and spread 1. Far values are drawn in, and keep their order."""
    values = _bounded(values)
    low, high = np.quantile(values, [0.005, 0.995])
    usual = values.clip(low, high) if high > low else values
    spread = usual.std()
    if spread <= 1e-9 * np.abs(usual).max():
        return np.zeros(len(values))
    return LIMIT * np.arcsinh((values - usual.mean()) / spread / LIMIT)


def _bounded(values: np.ndarray) -> np.ndarray:
    """Clip away NaN, infinity and the huge values that stand in for it."""
    values = values.astype(np.float64)
    plain = values[np.abs(values) < 1e29]
    low, high = (plain.min(), plain.max()) if len(plain) else (-1.0, 1.0)
    return np.nan_to_num(values, nan=low).clip(low, high)


def _weight(task: Task, scores: np.ndarray, own: np.ndarray, opinion: Opinion) -> float:
    if opinion.kind == DIFFICULTY:  # the training labels have vouched for it
        return DIFFICULTY_WEIGHT
    rows = np.flatnonzero(~np.isnan(opinion.level) & scores["has_output"])
    if not len(rows) or opinion.answers is None:
        return 0.0
    kappa = cohens_kappa(task, scores["predicted"][rows], opinion.answers[rows])
    if not task.has_classes:
        return MOST_WEIGHT[opinion.kind][1] * _ramp(kappa, VALUE_KAPPA)
    dissent = opinion.dissent[rows]
    span = SIMILAR_AUC if opinion.kind == SIMILAR else AUC
    weight = MOST_WEIGHT[opinion.kind][0] * _ramp(_auc(own[rows], dissent), span)
    if (rate := opinion.error_rate) is not None:
        # The dissent that neither its own mistakes nor chance can explain.
        surplus = float(dissent.mean()) - rate - (rate * (1 - rate) / len(rows)) ** 0.5
        weight = weight * (1 - rate) + SURPLUS_WEIGHT * max(0.0, surplus)
    return weight * _ramp(kappa, KAPPA)


def _auc(own: np.ndarray, dissent: np.ndarray) -> float:
    """Return the ROC AUC with which low support predicts dissent, less its standard error."""
    disputed, others = int(dissent.sum()), int((~dissent).sum())
    if not disputed or not own.any():  # nothing speaks against it
        return 1.0
    if not others:
        return 0.0
    area = (rankdata(-own)[dissent].mean() - (disputed + 1) / 2) / others
    return float(area - np.sqrt((1 / disputed + 1 / others) / 12))


def _ramp(value: float, ends: tuple[float, float]) -> float:
    return float(np.interp(value, ends, (0, 1)))
