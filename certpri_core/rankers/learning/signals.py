"""Computing, once and without labels, what the queue learns on."""

import tempfile
from pathlib import Path

import numpy as np

from certpri_core.models.base import Subject
from certpri_core.progress import Report, silent
from certpri_core.rankers.learning import stored
from certpri_core.rankers.learning.features import Describer
from certpri_core.rankers.learning.probe import Probe
from certpri_core.rankers.learning.views import smooth_axes, view_names

STAGE = "Preparing the learning queue"
REFERENCE_INPUTS = 4096
CHUNK = 1024


def signal_queries(subject: Subject) -> int:
    """How often `build_signals` runs the model on each input. Counting does not run it."""
    shape = subject.batch(subject.read(np.arange(1))).origin.shape[1:]
    return 1 + len(view_names(smooth_axes(subject.dataset.form, tuple(shape))))


def build_signals(
    subject: Subject,
    scores: np.ndarray,
    folder: Path,
    *,
    seed: int,
    train: Subject | None = None,
    train_truth: np.ndarray | None = None,
    report: Report = silent,
) -> None:
    """Write the signals of every input into `folder`, which appears only when it is complete."""
    total, regression = len(scores), subject.task == "regression"
    report(STAGE, 0, total)
    shuffle = np.random.default_rng([seed % 2**64, *b"signals"]).permutation(total)
    sample, rest = np.sort(shuffle[:REFERENCE_INPUTS]), np.sort(shuffle[REFERENCE_INPUTS:])
    probe = Probe(subject, shuffle, seed)
    measured = probe.measure(subject, sample)
    describer = Describer(measured, scores[sample], regression)
    first_features, first_cells = describer.describe(measured, scores[sample], same=True)

    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=f".{folder.name}-", dir=folder.parent) as scratch:
        draft = Path(scratch) / "signals"
        draft.mkdir()
        features = np.empty((total, len(describer.columns)), np.int8)
        cells = np.empty((len(first_cells), total), np.uint8)
        features[sample], cells[:, sample] = stored.quantize(first_features), first_cells
        for start in range(0, len(rest), CHUNK):
            report(STAGE, len(sample) + start, total)
            rows = rest[start : start + CHUNK]
            described = describer.describe(probe.measure(subject, rows), scores[rows], same=False)
            features[rows], cells[:, rows] = stored.quantize(described[0]), described[1]
        np.save(draft / stored.FEATURES, features)
        np.save(draft / stored.CELLS, cells)
        stored.write_manifest(draft, regression, describer.columns)
        report(STAGE, total, total)
        draft.rename(folder)
