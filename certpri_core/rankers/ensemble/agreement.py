"""How far another model's outputs or answers agree with the predictions, as an `Opinion`."""

from collections.abc import Iterable

import numpy as np
import torch

from certpri_core.rankers.context import RankContext
from certpri_core.rankers.opinion_records import ANSWERS, Opinion

STAGE = "Asking a second opinion"
CHUNK = 4096


def chunks(count: int, size: int = CHUNK) -> list[np.ndarray]:
    return np.split(np.arange(count), range(size, count, size))


def agreement_with_model(
    context: RankContext, rows: np.ndarray, outputs: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Return an opinion's `level`, `dissent` and `answers` for these rows. NaN is no answer."""
    task, predicted = context.subject.task, context.scores["predicted"][rows]
    given = torch.tensor(outputs, dtype=torch.float64)
    decision = torch.tensor(predicted.astype(np.int64 if task.has_classes else np.float64))
    silent = ~task.usable(outputs)
    answers = task.decide(given).numpy()
    largest = np.finfo(np.float32).max
    level = np.where(silent, np.nan, task.level(given, decision).numpy().clip(-largest, largest))
    dissent = (task.judge_all(predicted, answers)[1] > 0) & ~silent
    return level.astype(np.float32), dissent, task.blanked(answers, silent).astype(predicted.dtype)


def opinion_from_outputs(
    context: RankContext, name: str, kind: str, outputs: Iterable[np.ndarray]
) -> Opinion:
    """`outputs` are logits or values for every input in order, in any number of parts."""
    parts, done = [], 0
    for part in outputs:
        parts.append(agreement_with_model(context, np.arange(done, done + len(part)), part))
        done += len(part)
        context.report(STAGE, done, len(context.scores))
    level, dissent, answers = map(np.concatenate, zip(*parts, strict=True))
    return Opinion(name, kind, level, dissent, answers)


def opinion_from_answers(context: RankContext, name: str, answers: np.ndarray) -> Opinion:
    """Take classes with no confidence. The level is 1, less 2 for each class that differs."""
    task, predicted = context.subject.task, context.scores["predicted"]
    known, errors = task.is_known(answers), task.judge_all(predicted, answers)[0]
    level = np.where(known, 1 - 2 * errors, np.nan).astype(np.float32)
    return Opinion(name, ANSWERS, level, known & (errors > 0), answers.astype(predicted.dtype))
