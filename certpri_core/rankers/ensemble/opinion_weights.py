"""How much each opinion counts before there is any label.

The model's own support comes first: its confidence, and that under the views which it mostly
withstands. Another opinion then counts as far as it agrees with the model beyond chance, and
disagrees where that support is low. A random, constant or contrary one does neither.
"""

import numpy as np
from scipy.special import log_expit
from scipy.stats import rankdata

from certpri_core.gamma.score_records import first_order
from certpri_core.rankers.opinions import (
    ANSWERS,
    DIFFICULTY,
    FOREST,
    MODEL,
    SIMILAR,
    TRAINED,
    VIEW,
    Opinion,
    Poll,
)
from certpri_core.tasks import Task

TRUST_FALL = 20  # a view that overturns a twentieth of all predictions counts 1/e as much
DRIFT_FALL = 16  # likewise, one that changes the usual log-odds by a sixteenth
SOFTENING = 0.5  # the views' temperature, in spreads of the model's log-odds
MOST_VIEW_WEIGHT = 2.0
# Beside the model's own 1. A regression's weights are the second.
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
AREA, SIMILAR_AREA = (0.58, 0.88), (0.58, 0.72)
SURPLUS_WEIGHT = 10
LIMIT = 5.0  # in spreads


def weigh(task: Task, scores: np.ndarray, heard: list[Opinion]) -> Poll:
    own = own_support(task, scores, [each for each in heard if each.kind == VIEW])
    consensus, weights = own.copy(), []
    for opinion in heard:
        weight = 0.0 if opinion.kind == VIEW else _weight(task, scores, own, opinion)
        if weight:
            consensus += weight * support(task, opinion, own)
        weights.append(weight)
    return Poll(heard, [weight / (1 + sum(weights)) for weight in weights], consensus)


def own_support(task: Task, scores: np.ndarray, views: list[Opinion]) -> np.ndarray:
    """At mean 0 and spread 1, and lower for a likelier bug."""
    if not task.has_classes:
        steadiness = [support(task, view, np.zeros(len(scores))) for view in views]
        return standard(standard(first_order(scores)) + sum(steadiness) / max(len(views), 1))
    odds = _bounded(scores["log_odds"])
    trust = np.array([_trust(view, odds) for view in views])
    trust *= MOST_VIEW_WEIGHT / max(trust.sum(), MOST_VIEW_WEIGHT)
    temperature = SOFTENING * (odds.std() or np.abs(odds).max()) or 1.0
    # In logarithms, so that confident inputs do not all tie at 1.
    stands, falls = log_expit(odds / temperature), log_expit(-odds / temperature)
    for view, weight in zip(views, trust, strict=True):
        level = np.where(np.isnan(view.level), odds, view.level) / temperature
        stands = np.logaddexp(stands, np.log(weight) + log_expit(level))
        falls = np.logaddexp(falls, np.log(weight) + log_expit(-level))
    return standard(stands - falls)


def _trust(view: Opinion, odds: np.ndarray) -> float:
    """Near 1 for a change that the model takes in its stride, as if trained on such changes."""
    usual = float(np.abs(odds).mean()) or 1.0
    drift = abs(1 - float(np.abs(_bounded(view.level)).mean()) / usual)
    return float(np.exp(-TRUST_FALL * view.dissent.mean() - DRIFT_FALL * drift))


def support(task: Task, opinion: Opinion, otherwise: np.ndarray) -> np.ndarray:
    """An opinion's level in the units of `own_support`, and `otherwise` where it has none."""
    known, result = ~np.isnan(opinion.level), otherwise.copy()
    if known.any():
        level = standard(opinion.level[known] if task.has_classes else -opinion.level[known])
        # An opinion of the doubtful inputs alone must not lift them to the level of the rest.
        result[known] = level + otherwise[known].mean()
    return result


def standard(values: np.ndarray) -> np.ndarray:
    """To mean 0 and spread 1. Far values are drawn in, and keep their order."""
    values = _bounded(values)
    low, high = np.quantile(values, [0.005, 0.995])
    usual = values.clip(low, high) if high > low else values
    spread = usual.std()
    if spread <= 1e-9 * np.abs(usual).max():
        return np.zeros(len(values))
    return LIMIT * np.arcsinh((values - usual.mean()) / spread / LIMIT)


def _bounded(values: np.ndarray) -> np.ndarray:
    """Finite, and without the giants that stand in for infinity."""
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
    kappa = _kappa(task, scores["predicted"][rows], opinion.answers[rows])
    if not task.has_classes:
        return MOST_WEIGHT[opinion.kind][1] * _ramp(kappa, VALUE_KAPPA)
    dissent = opinion.dissent[rows]
    span = SIMILAR_AREA if opinion.kind == SIMILAR else AREA
    weight = MOST_WEIGHT[opinion.kind][0] * _ramp(_area(own[rows], dissent), span)
    if (rate := opinion.error_rate) is not None:
        # The dissent that neither its own mistakes nor chance can explain.
        surplus = float(dissent.mean()) - rate - (rate * (1 - rate) / len(rows)) ** 0.5
        weight = weight * (1 - rate) + SURPLUS_WEIGHT * max(0.0, surplus)
    return weight * _ramp(kappa, KAPPA)


def _kappa(task: Task, predicted: np.ndarray, answers: np.ndarray) -> float:
    """1 − the error between the two, as a share of that between unrelated inputs."""
    shuffle = np.random.default_rng(0).permutation(len(answers))
    errors, by_chance = (task.judge_all(predicted, each)[0] for each in (answers, answers[shuffle]))
    return float(1 - errors.mean() / by_chance.mean()) if by_chance.any() else 1.0


def _area(own: np.ndarray, dissent: np.ndarray) -> float:
    """The chance that a disputed input has less support than another, less its standard error."""
    disputed, others = int(dissent.sum()), int((~dissent).sum())
    if not disputed or not own.any():  # nothing speaks against it
        return 1.0
    if not others:
        return 0.0
    area = (rankdata(-own)[dissent].mean() - (disputed + 1) / 2) / others
    return float(area - np.sqrt((1 / disputed + 1 / others) / 12))


def _ramp(value: float, ends: tuple[float, float]) -> float:
    return float(np.interp(value, ends, (0, 1)))
