"""Hunts for one kind of mistake about the positive class: missed ones, or false alarms."""

import numpy as np

from certpri_core.errors import InputError, warning
from certpri_core.options.policy import Policy
from certpri_core.tasks import Task


def check_hunt(policy: Policy, positive: int | None) -> list[str]:
    """Refuse a hunt that has no class to go by, and return a warning if it gets no picks."""
    if (hunt := policy.hunt) != "any" and positive is None:
        raise InputError(
            f"The hunt {hunt!r} is about a positive class, and this run has none. Create it with "
            "--positive."
        )
    is_idle = hunt != "any" and policy.goal == "accuracy"
    return [warning("A hunt has no effect with the goal 'accuracy'.")] * is_idle


def hunt_order(hunt: str, task: Task, records: np.ndarray, ranking: np.ndarray) -> np.ndarray:
    """Return the hunted inputs by the positive class's score. Ties keep the order of `ranking`."""
    if hunt == "any" or task.positive is None:
        return np.empty(0, np.int64)
    scores = task.class_probabilities(records, task.positive)
    if scores is None:
        scores = (records["top_probabilities"] * (records["top_classes"] == task.positive)).sum(1)
    flagged = task.predicts(records, task.positive)[ranking]
    sides = []
    for kind, members, sign in (("missed", ranking[~flagged], -1), ("false", ranking[flagged], 1)):
        if hunt in (kind, "both"):
            sides.append(members[np.argsort(sign * scores[members], kind="stable")])
    turns = np.concatenate([np.arange(len(side)) for side in sides])
    return np.concatenate(sides)[np.argsort(turns, kind="stable")]
