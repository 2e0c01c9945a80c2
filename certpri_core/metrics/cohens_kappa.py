"""Cohen's kappa (1960): how far two arrays of labels agree beyond chance."""

import numpy as np

from certpri_core.tasks import Task


def cohens_kappa(task: Task, predicted: np.ndarray, answers: np.ndarray) -> float:
    """Estimate it with the task's error, taking the chance level from a shuffle."""
    shuffle = np.random.default_rng(0).permutation(len(answers))
    errors, by_chance = (task.judge_all(predicted, each)[0] for each in (answers, answers[shuffle]))
    return float(1 - errors.mean() / by_chance.mean()) if by_chance.any() else 1.0
