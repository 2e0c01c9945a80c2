"""The kinds of prediction. Callers ask a task, never which one it is. None imports torch."""

from certpri_core.options.scoring_options import ScoringOptions
from certpri_core.tasks.classification import Classification
from certpri_core.tasks.multilabel import Multilabel
from certpri_core.tasks.regression import Regression
from certpri_core.tasks.task import Task, Value

__all__ = ["Classification", "Multilabel", "Regression", "Task", "Value", "named", "task_for"]

_TASKS = {task.name: task for task in (Classification, Regression, Multilabel)}


def task_for(
    options: ScoringOptions, n_outputs: int = 0, class_names: list[str] | None = None
) -> Task:
    """Return the options' task. Its size and names may be filled in once the model has run."""
    return _TASKS[options.task](n_outputs, class_names, options)


def named(name: str, n_outputs: int = 0, class_names: list[str] | None = None) -> Task:
    return task_for(ScoringOptions(task=name), n_outputs, class_names)
