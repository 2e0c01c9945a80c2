"""What second opinions give the queue: a first order, features, and other orders to try."""

from collections.abc import Iterator
from functools import reduce
from pathlib import Path

import numpy as np
from scipy.special import ndtri

from certpri_core.rankers.active.feature_store import (
    HEAD_SHARE,
    ConsensusFeatures,
    open_queue_features,
    quantize,
)
from certpri_core.rankers.ensemble.opinion_weights import (
    model_support,
    opinion_support,
    standardize,
)
from certpri_core.rankers.label_noise import gap_cues, has_cues
from certpri_core.rankers.opinion_records import DIFFICULTY, FOREST, MODEL, WeightedOpinions
from certpri_core.tasks import Task

HEAD = 8  # inputs kept of each other order
_COLUMNS = {MODEL: "opinion", FOREST: "opinion", DIFFICULTY: "difficulty"}
_SURPRISES = {"training distance/last": -1, "training support/last": 1}  # as LSA and DSA see it


def write_consensus_features(
    opinions: WeightedOpinions, scores: np.ndarray, folder: Path, into: Path | None = None
) -> None:
    """Replace the consensus features of the queue features in `folder`, or draft them `into`."""
    stored = open_queue_features(folder, len(scores), with_consensus=False)
    task, is_audit = stored.task, has_cues(stored.columns)
    start, place = _ranked(np.where(scores["has_output"], opinions.consensus, -np.inf))
    trend = np.c_[np.ones(len(place)), place, (place**2 - 1) / 2]
    features = {"agreement": quantize(place), "agreement squared": quantize(trend[:, 2])}
    trusted = np.flatnonzero(place > ndtri(HEAD_SHARE))

    def head(order: np.ndarray) -> np.ndarray:
        return trusted[np.argsort(order[trusted], kind="stable")[:HEAD]]

    heads = [] if is_audit else [head(-scores["log_odds"])]
    if is_audit and any(opinions.shares):  # its cues know of one model alone
        features["opinions' verdict"] = quantize(_verdict(task, opinions))
    for name, support in _supports(task, scores, opinions):
        # The feature is what the consensus does not already say.
        features[name] = quantize(standardize(support - trend @ np.linalg.lstsq(trend, support)[0]))
        heads.append(head(support))
    for name, sign in _SURPRISES.items():
        if name in stored.columns:
            heads.append(head(sign * stored.features[:, stored.columns.index(name)]))
    tried = np.array(heads if task.has_classes and heads else np.empty((0, HEAD)), np.int32)
    columns = np.column_stack(list(features.values()))
    ConsensusFeatures(start, list(features), columns, tried).write(into or folder)


def _verdict(task: Task, opinions: WeightedOpinions) -> np.ndarray:
    """Return the opinions' mean support for each given label: about 1, or below 0 against it."""

    def scaled(level: np.ndarray) -> np.ndarray:
        if not task.has_classes:
            return -gap_cues(np.nan_to_num(level, nan=np.nanmean(level)))["label gap"] / 4
        return np.nan_to_num(level / (float(np.nanmedian(np.abs(level))) or 1.0), nan=1).clip(-4, 4)

    counted = [(scaled(each.level), share) for each, share in opinions.others if share]
    return np.average([each for each, _ in counted], 0, [share for _, share in counted])


def _ranked(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the rising order, and each value's normal score. Ties share their mean rank."""
    order = np.argsort(values, kind="stable").astype(np.int32)
    values, place = values[order], np.empty(len(values))
    place[order] = values.searchsorted(values) + values.searchsorted(values, "right")
    return order, ndtri(place / (2 * len(place)))


def _supports(
    task: Task, scores: np.ndarray, opinions: WeightedOpinions
) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each further feature's name and values in turn, so that only one is in memory."""
    if opinions.others:
        own = model_support(task, scores, opinions.augmentations)
        for at, (each, _) in enumerate(opinions.others):
            column = _COLUMNS.get(each.kind, "other opinion")
            yield f"{column}/{at}", opinion_support(task, each, own)
    if opinions.augmentations and task.has_classes:  # harsh ones too, which undo attacks
        votes = (_soft_vote(each.level) for each in opinions.augmentations)
        yield "copies", standardize(reduce(np.add, votes))


def _soft_vote(level: np.ndarray) -> np.ndarray:
    """Return how far an augmentation upholds the prediction, from −1 to 1."""
    level = np.nan_to_num(level)
    return np.tanh(level / (2 * float(np.median(np.abs(level))) or 1.0))
