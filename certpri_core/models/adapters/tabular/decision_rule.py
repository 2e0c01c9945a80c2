"""Makes a model's scores agree with its own `predict`, which need not take the largest."""

from typing import Any

import numpy as np

EPS = 1e-6


def class_names(classes: Any) -> list[str] | None:
    """Return the classes as text, or None if each is simply its own position."""
    values = np.asarray(classes).tolist()
    if values == list(range(len(values))):
        return None
    return [f"{value:.15g}" if isinstance(value, float) else str(value) for value in values]


def with_two_classes(scores: Any) -> np.ndarray:
    """Return a column for each class. A lone score is that of class 1."""
    scores = np.array(scores, np.float64).reshape(len(scores), -1)
    return scores if scores.shape[1] > 1 else np.hstack([np.zeros_like(scores), scores])


def match_classes(scores: np.ndarray, answers: Any, classes: Any) -> np.ndarray:
    """Raise the score of each class in `answers` just above the best, where it is not the best."""
    position = {name: at for at, name in enumerate(np.asarray(classes).tolist())}
    chosen = np.array([position[name] for name in np.ravel(answers).tolist()])
    rows = np.flatnonzero(scores.argmax(axis=1) != chosen)
    before = scores[rows]
    best = before.max(axis=1, initial=-np.inf)
    scores[rows, chosen[rows]] = best + EPS * np.maximum(np.abs(best), 1)
    are_shares = rows[(before >= 0).all(axis=1) & np.isclose(before.sum(axis=1), 1)]
    scores[are_shares] /= scores[are_shares].sum(axis=1, keepdims=True)
    return scores


def match_sets(scores: np.ndarray, answers: Any, middle: float) -> np.ndarray:
    """Move each multi-label score to the side of `middle` that `answers` puts it on."""
    chosen = np.asarray(answers.toarray() if hasattr(answers, "toarray") else answers) > 0
    return np.where(chosen, np.maximum(scores, middle + EPS), np.minimum(scores, middle - EPS))


def around_threshold(scores: np.ndarray, threshold: float, column: int, kind: str) -> np.ndarray:
    """Shift the log-odds of the class in `column`, so that its threshold becomes even odds."""
    if kind == "logits":
        scores[:, column] -= threshold
        return scores
    threshold = min(max(threshold, EPS), 1 - EPS)
    scores[:, column] *= (1 - threshold) / threshold
    return scores / scores.sum(axis=1, keepdims=True)
