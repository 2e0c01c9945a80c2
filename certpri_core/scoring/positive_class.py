"""Settle which class is the positive one, and the score from which it is predicted."""

from dataclasses import replace

from certpri_core.annotations.reader.classes import class_in_heading
from certpri_core.errors import InputError, warning
from certpri_core.options.scoring_options import ScoringOptions
from certpri_core.tasks import Task
from certpri_core.utils.phrases import quoted


def with_positive(task: Task, *, has_scores: bool) -> tuple[Task, list[str]]:
    """Apply the options `positive` and `threshold`, once the classes are known. Return notes."""
    given, doubts = task.options.positive, []
    if given is not None and task.has_classes:
        task = replace(task, positive=task.find_class(given, "positive"))
        if given.isdecimal() and task.positive != int(given) < task.n_outputs:
            name = quoted(task.class_name(task.positive or 0))
            doubts = [warning(f"--positive is read as the class {name}, and not as an index.")]
    task, notes = with_threshold(task, has_scores=has_scores)
    return task, [*doubts, *notes]


def with_threshold(task: Task, *, has_scores: bool) -> tuple[Task, list[str]]:
    options = task.options
    if not (task.one_class and options.has_threshold):
        return task, []
    if task.n_outputs != 2 or not has_scores:
        reason = "the log does not score each class"
        if task.n_outputs != 2:
            reason = f"the highest score wins among {task.n_outputs:,} classes"
        is_usual = options.threshold == ScoringOptions().threshold  # as earlier releases stored it
        return task, [] if is_usual else [warning(f"--threshold has no effect, since {reason}.")]
    if len(options.thresholds) > 1:
        raise InputError(
            f"threshold is {options.threshold!r}. Two classes take one number, such as 0.2."
        )
    positive = 1 if task.positive is None else task.positive
    note = (
        f"The class {quoted(task.class_name(positive))} is predicted from a probability of "
        f"{options.threshold}. Confidence is measured from that threshold, where it is 0.5."
    )
    if task.positive is None:
        note += " To put it on the other class, set --positive."
    return replace(task, positive=positive, threshold=options.thresholds[0]), [note]


def check_lone_score(heading: str | None, task: Task) -> list[str]:
    """Hold a lone score, which was taken as class 1's, to the classes as they are now known."""
    if heading is None:
        return []
    first, second = (quoted(task.class_name(index)) for index in (0, 1))
    if class_in_heading(heading, task.class_names) == 0 and not heading.isdecimal():
        raise InputError(
            f"The column {quoted(heading)} seems to score {first}, which comes first among the "
            "truth's classes. List the two classes with --classes, so that it is read that way."
        )
    sentence = (
        f"The one score is taken as that of {second}, and not of the positive class {first}. If "
        "that is wrong, list the classes with the positive one second (--classes)."
    )
    return [warning(sentence)] * (task.positive == 0)


def compare_rules(name: str, old: Task, new: Task) -> list[str]:
    """Warn where a new version lacks the threshold or the positive class of the run `name`."""
    notes = []
    if old.threshold is not None and new.threshold is None:
        notes.append(
            f"The run {name!r} has --threshold {old.threshold:g}, and this one has none. That "
            "alone changes predictions."
        )
    if old.positive is not None and new.positive is None:
        positive = quoted(old.class_name(old.positive))
        notes.append(f"The run {name!r} has --positive {positive}, and this one has none.")
    return list(map(warning, notes))
