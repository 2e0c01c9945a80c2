"""The job that computes the queue features, once and without the inputs' labels."""

import shutil
import tempfile
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.lib.format import write_array_header_1_0
from threadpoolctl import ThreadpoolController

from certpri_core.rankers.active.consensus_features import write_consensus_features
from certpri_core.rankers.active.feature_matrix import FeatureEncoder
from certpri_core.rankers.active.feature_store import FEATURES, GROUPS, quantize, write_manifest
from certpri_core.rankers.active.model_measurements import InputMeasurer
from certpri_core.rankers.active.raw_features import ReferenceSample, TrainingSample
from certpri_core.rankers.consensus import collect_opinions
from certpri_core.rankers.context import RankContext
from certpri_core.rankers.ensemble.augmentations import Augmenter

STAGE = "Preparing the learning queue"
REFERENCE_INPUTS = 4096  # every input is compared with these alone, so time grows linearly
TRAINING_INPUTS = 4096
CHUNK = 2048


def build_queue_features(context: RankContext, folder: Path) -> None:
    """Write every input's queue features into a new `folder` that appears when complete."""
    subject, scores = context.subject, context.scores
    total, done = len(scores), 0

    def advance(count: int) -> None:
        nonlocal done
        done += count
        context.report(STAGE, done, total)

    opinions = collect_opinions(context)
    advance(0)
    generator = context.generator("signals")
    sample = np.sort(generator.permutation(total)[:REFERENCE_INPUTS])
    measurer = InputMeasurer(subject, Augmenter(subject, context.generator("views")))
    training = _training(measurer, context, generator, lambda _: advance(0))
    measured = measurer.measure(subject, sample, advance, opinions.augmentations)
    # The matrices are small, and threads that wait for a busy core slow them many times over.
    one_thread = partial(ThreadpoolController().limit, limits=1)
    with one_thread():
        names = [each.name for each in opinions.augmentations]
        reference = ReferenceSample(subject.task, measured, scores[sample], names, training)
        encoder = FeatureEncoder(reference, measured, scores[sample], total)

    group_of, width = np.empty(total, np.int8), len(encoder.columns)
    group_of[sample], columns = encoder.group_of, [*encoder.columns, *subject.cues]

    def features_of(rows: np.ndarray) -> np.ndarray:
        features, sampled = np.empty((len(rows), width)), np.isin(rows, sample)
        features[sampled] = encoder.features[sample.searchsorted(rows[sampled])]
        if len(rest := rows[~sampled]):
            measured = measurer.measure(subject, rest, advance, opinions.augmentations)
            with one_thread():
                features[~sampled], group_of[rest] = encoder.encode(measured, scores[rest])
        return quantize(np.column_stack([features, *(cue[rows] for cue in subject.cues.values())]))

    folder.parent.mkdir(parents=True, exist_ok=True)
    # The features are never all in memory. Their file has no name, so a killed job leaves none.
    with tempfile.TemporaryFile(dir=folder.parent) as file:
        header = {"descr": "|i1", "fortran_order": False, "shape": (total, len(columns))}
        write_array_header_1_0(file, header)
        bounds = [0, *np.delete(np.arange(total), sample)[CHUNK::CHUNK], total]
        file.writelines(features_of(np.arange(*ends)).tobytes() for ends in pairwise(bounds))
        file.seek(0)
        with tempfile.TemporaryDirectory(prefix=f".{folder.name}-", dir=folder.parent) as scratch:
            draft = Path(scratch) / folder.name
            draft.mkdir()
            with (draft / FEATURES).open("wb") as copy:
                shutil.copyfileobj(file, copy)
            np.save(draft / GROUPS, group_of)
            write_manifest(draft, subject.task.name, columns, encoder.groups(sample))
            write_consensus_features(opinions, scores, draft)
            draft.rename(folder)


def _training(
    measurer: InputMeasurer,
    context: RankContext,
    generator: np.random.Generator,
    advance: Callable[[int], None],
) -> TrainingSample | None:
    """Measure a sample of the training set, or of its labeled part if it has one."""
    train, truth = context.train, context.train_truth
    if train is None or not measurer.fits(train):
        return None
    rows = np.arange(len(train.dataset))
    if truth is not None:
        known = train.task.is_known(truth)
        rows, truth = (rows[known], truth) if known.any() else (rows, None)
    rows = np.sort(generator.permutation(rows)[:TRAINING_INPUTS])
    measured = measurer.measure(train, rows, advance)
    return TrainingSample(measured, None if truth is None else truth[rows])
