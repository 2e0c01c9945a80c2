"""Trying the usual image normalisations on a sample. It advises, and never switches."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from certpri_core.datasets.forms.image import ImageDataset
from certpri_core.datasets.preprocessing.images import PRESETS, Steps
from certpri_core.errors import InputError, warning
from certpri_core.models.binding import Subject
from certpri_core.movement.records import score_dtype
from certpri_core.progress import Report
from certpri_core.scoring.predicting import outputs_of
from certpri_core.store.stored_run import PresetTrial

STAGE = "Trying other image presets"
SAMPLE, LARGER_SAMPLE = 48, 256
CLEAR = 3.0  # standard errors of the paired difference
LEAST_GAIN = 0.04
LEAST_VARIETY = 0.9  # of the classes predicted, against the current setting's


@dataclass(frozen=True)
class _Outcome:
    merits: np.ndarray  # for each input: whether it is right, or else the confidence
    classes: np.ndarray


def usual_steps(dataset: ImageDataset) -> dict[str, Steps]:
    """The dataset's own steps with each preset's mean and std that suit its images."""
    channels, *sides = dataset.details["planes"]
    suits = {"mnist": channels == 1, "cifar10": max(sides) <= 64, "clip": max(sides) > 64}
    return {
        name: replace(dataset.steps, mean=preset.mean, std=preset.std)
        for name, preset in PRESETS.items()
        if suits.get(name, name != "inception") and len(preset.mean) in (1, channels)
    }


def flags_of(steps: Steps) -> dict[str, str]:
    return {name: ",".join(f"{x:.7g}" for x in getattr(steps, name)) for name in ("mean", "std")}


def advice(preset: str, flags: dict[str, Any]) -> str:
    return f"the preset {preset!r} ({' '.join(f'--{key} {flags[key]}' for key in flags)})"


def try_presets(
    subject: Subject, truth: np.ndarray | None, report: Report
) -> tuple[list[PresetTrial], list[str]]:
    """Each preset's figure, the current one first, and a warning if another is clearly better."""
    dataset, task = subject.dataset, subject.task
    if not isinstance(dataset, ImageDataset) or not _starts_as_pixels(dataset):
        return [], []
    known = np.arange(len(dataset)) if truth is None else np.flatnonzero(task.is_known(truth))
    if len(known) < min(SAMPLE, len(dataset)):
        known, truth = np.arange(len(dataset)), None
    if truth is None and not task.has_classes:
        return [], []
    sample = np.random.default_rng(0).choice(known, min(LARGER_SAMPLE, len(known)), replace=False)
    others = usual_steps(dataset)
    current = next((name for name, steps in others.items() if _alike(steps, dataset.steps)), "own")
    steps = {current: dataset.steps} | {name: others[name] for name in others if name != current}

    def outcome(name: str, count: int) -> _Outcome:
        report(STAGE, 0, 0)
        return _outcome(subject.on(dataset.with_steps(steps[name])), sample[:count], truth)

    outcomes = {}
    for name in steps:
        try:
            outcomes[name] = outcome(name, SAMPLE)
        except InputError:  # a model may refuse values outside its range
            if name == current:
                return [], []
    base = outcomes[current]
    fair = [name for name in outcomes if truth is not None or _varied(outcomes[name], base)]
    best = max(fair, key=lambda name: outcomes[name].merits.mean())
    pair = base, outcomes[best]
    if best != current and len(sample) > SAMPLE and _gain(*pair).mean() > LEAST_GAIN / 2:
        pair = outcome(current, LARGER_SAMPLE), outcome(best, LARGER_SAMPLE)
    outcomes[current], outcomes[best] = pair
    better = (
        best if _is_clear(_gain(*pair)) and (truth is not None or _varied(*pair[::-1])) else None
    )
    measure = "confidence" if truth is None else "accuracy"
    trials = [
        PresetTrial(
            name=name,
            flags=flags_of(steps[name]),
            measure=measure,
            value=float(found.merits.mean()),
            inputs=len(found.merits),
            better=name == better,
        )
        for name, found in outcomes.items()
    ]
    if better is None:
        return trials, []
    now, then = (each.merits.mean() for each in pair)
    return trials, [
        warning(
            f"The preprocessing may be wrong. On {len(pair[0].merits)} inputs the model's "
            f"{measure} is {now:.0%} as set, and {then:.0%} with "
            f"{advice(better, flags_of(steps[better]))}. Nothing was switched: use what the model "
            "was trained with, and confirm it with --expect."
        )
    ]


def _starts_as_pixels(dataset: ImageDataset) -> bool:
    """An array in units of its own has been normalised already."""
    plain = dataset.with_steps(replace(dataset.steps, mean=Steps.mean, std=Steps.std))
    values = plain.read(np.arange(min(len(dataset), 8)))
    return bool(values.min() >= 0 and values.max() <= 1)


def _alike(first: Steps, second: Steps) -> bool:
    if len({len(first.mean), len(first.std), len(second.mean), len(second.std)} - {1}) > 1:
        return False
    return np.allclose(first.mean, second.mean, atol=2e-3) and np.allclose(
        first.std, second.std, 0.01
    )


def _outcome(subject: Subject, indices: np.ndarray, truth: np.ndarray | None) -> _Outcome:
    task, outputs = subject.task, outputs_of(subject, indices)
    if truth is not None:
        return _Outcome(1 - task.judge_all(task.decided(outputs), truth[indices])[1], np.empty(0))
    records = np.zeros(len(outputs), score_dtype(task))
    task.describe(records, np.nan_to_num(outputs), task.options)
    return _Outcome(records["confidence"] * task.usable(outputs), task.leading_classes(records))


def _varied(rival: _Outcome, current: _Outcome) -> bool:
    """Far too large inputs make a model very sure of a few classes. That is no improvement."""

    def variety(classes: np.ndarray) -> float:
        shares = np.unique(classes, return_counts=True)[1] / len(classes)
        return float(np.exp(-shares @ np.log(shares)))

    return variety(rival.classes) >= LEAST_VARIETY * variety(current.classes)


def _gain(current: _Outcome, rival: _Outcome) -> np.ndarray:
    return rival.merits - current.merits


def _is_clear(gains: np.ndarray) -> bool:
    error = gains.std() / np.sqrt(len(gains))
    return len(gains) >= 16 and bool(gains.mean() > max(LEAST_GAIN, CLEAR * error))
