"""What a model predicts. Callers ask a task, and never which one it is. Nothing imports torch."""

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
    """The size and the names may be filled in later, once the model has met the data."""
    return _TASKS[options.task](n_outputs, class_names, options)


def named(name: str, n_outputs: int = 0, class_names: list[str] | None = None) -> Task:
    return task_for(ScoringOptions(task=name), n_outputs, class_names)
