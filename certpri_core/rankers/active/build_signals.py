"""Computing, once and without the inputs' labels, what the queue learns on."""

import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from certpri_core.models.subject import Subject
from certpri_core.rankers.active.ensemble_features import advise
from certpri_core.rankers.active.feature_matrix import Describer
from certpri_core.rankers.active.model_measurements import Probe
from certpri_core.rankers.active.raw_features import Reference, Training
from certpri_core.rankers.active.stored_signals import Signals, quantize
from certpri_core.rankers.context import RankContext
from certpri_core.rankers.ensemble.augmentations import Views
from certpri_core.rankers.ensemble.collect_opinions import take_poll

STAGE = "Preparing the learning queue"
REFERENCE_INPUTS = 4096  # every input is compared with these alone, so time grows linearly
TRAINING_INPUTS = 4096
CHUNK = 2048


def signal_queries(subject: Subject) -> int:
    """The queries that `build_signals` sends for each input. Counting sends none to a black box.

    With a training set it sends one more for each of up to TRAINING_INPUTS of its inputs.
    """
    return 1 + len(Views(subject, np.random.default_rng(0)).names) * subject.moves


def build_signals(context: RankContext, folder: Path) -> None:
    """Write every input's signals into the new `folder`, which appears only when complete."""
    subject, scores = context.subject, context.scores
    total, done = len(scores), 0

    def advance(count: int) -> None:
        nonlocal done
        done += count
        context.report(STAGE, done, total)

    poll = take_poll(context)
    advance(0)
    generator = context.generator("signals")
    shuffle = generator.permutation(total)
    sample, rest = np.sort(shuffle[:REFERENCE_INPUTS]), np.sort(shuffle[REFERENCE_INPUTS:])
    probe = Probe(subject, Views(subject, context.generator("views")))
    training = _training(probe, context, generator, lambda _: advance(0))
    measured = probe.measure(subject, sample, advance, poll.views)
    # The matrices are small, and threads that wait for a busy core slow them many times over.
    with threadpool_limits(1):
        names = [view.name for view in poll.views]
        reference = Reference(subject.task, measured, scores[sample], names, training)
        describer = Describer(reference, measured, scores[sample], total)

    features, group_of = (
        np.empty((total, len(describer.columns)), np.int8),
        np.empty(total, np.int8),
    )
    features[sample], group_of[sample] = quantize(describer.features), describer.group_of
    for start in range(0, len(rest), CHUNK):
        rows = rest[start : start + CHUNK]
        measured = probe.measure(subject, rows, advance, poll.views)
        with threadpool_limits(1):
            described, group_of[rows] = describer.describe(measured, scores[rows])
        features[rows] = quantize(described)
    groups = describer.groups(sample)
    signals = Signals(subject.task.name, describer.columns, groups, features, group_of)
    _publish(replace(signals, advice=advise(poll, scores, signals)), folder)


def _training(
    probe: Probe,
    context: RankContext,
    generator: np.random.Generator,
    advance: Callable[[int], None],
) -> Training | None:
    """A sample of the training set: of its labeled part, if it has one."""
    train, truth = context.train, context.train_truth
    if train is None or not probe.fits(train):
        return None
    rows = np.arange(len(train.dataset))
    if truth is not None:
        known = train.task.is_known(truth)
        rows, truth = (rows[known], truth) if known.any() else (rows, None)
    rows = np.sort(generator.permutation(rows)[:TRAINING_INPUTS])
    measured = probe.measure(train, rows, advance)
    return Training(measured, None if truth is None else truth[rows])


def _publish(signals: Signals, folder: Path) -> None:
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=f".{folder.name}-", dir=folder.parent) as scratch:
        draft = Path(scratch) / folder.name
        draft.mkdir()
        signals.write(draft)
        draft.rename(folder)
