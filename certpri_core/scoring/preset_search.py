"""A search of the usual image normalisations on a sample. It warns, and never switches."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from certpri_core.datasets.forms.image import ImageDataset
from certpri_core.datasets.preprocessing.image_transforms import PRESETS, ImageSteps
from certpri_core.errors import InputError, warning
from certpri_core.gamma.score_records import score_dtype
from certpri_core.models.subject import Subject
from certpri_core.scoring.forward_pass import outputs_of
from certpri_core.store.stored_run import PresetResult
from certpri_core.tasks import Task
from certpri_core.utils.progress_callback import ProgressCallback

STAGE = "Trying other image presets"
SAMPLE, LARGER_SAMPLE = 48, 256
CLEAR = 3.0  # standard errors of the paired difference
LEAST_GAIN = 0.03  # as a share of the better one's merit
LEAST_VARIETY = 0.9  # of the classes predicted, against the current setting's
COLLAPSED, VARIED = 1.2, 3.0  # effective numbers of classes predicted
SURE = 0.5


@dataclass(frozen=True)
class Outcome:
    """Confidence alone misleads, since any network grows sure of inputs that are far too large.

    So without truth, an input's merit is how far its top logit stands out among its own logits.
    """

    shown: float  # accuracy, or else mean confidence
    merits: np.ndarray
    variety: float | None = None  # the effective number of classes predicted, without truth

    @classmethod
    def of(cls, task: Task, outputs: np.ndarray, truth: np.ndarray | None) -> "Outcome":
        if truth is not None:
            right = 1 - task.judge_all(task.decided(outputs), truth)[1]
            return cls(float(right.mean()), right)
        usable, logits = task.usable(outputs), np.nan_to_num(outputs).clip(-1e9, 1e9)
        records = np.zeros(len(logits), score_dtype(task))
        task.describe(records, logits, task.options)
        merits = (logits.max(axis=1) - logits.mean(axis=1)) / (logits.std(axis=1) + 1e-9)
        shares = np.unique(task.leading_classes(records), return_counts=True)[1] / len(logits)
        variety = float(np.exp(-shares @ np.log(shares)))
        return cls(float((records["confidence"] * usable).mean()), merits * usable, variety)

    def lead_over(self, current: "Outcome") -> float:
        """Return the gain in standard errors, or 0 if it is slight or comes with fewer classes."""
        if self.variety is not None and current.variety is not None:
            if self.shown < SURE * current.shown or self.variety < LEAST_VARIETY * current.variety:
                return 0.0
            if current.variety < COLLAPSED and self.variety > VARIED and self.shown > SURE:
                return CLEAR + self.variety
        gains = self.merits - current.merits
        if len(gains) < 16 or gains.mean() <= LEAST_GAIN * self.merits.mean():
            return 0.0
        return float(gains.mean() * np.sqrt(len(gains)) / (gains.std() + 1e-9))


def usual_steps(dataset: ImageDataset) -> dict[str, ImageSteps]:
    """Return the dataset's own steps with each preset's mean and std that suit its images."""
    channels, *sides = dataset.details["planes"]
    suits = {"mnist": channels == 1, "cifar10": max(sides) <= 64, "clip": max(sides) > 64}
    return {
        name: replace(dataset.steps, mean=preset.mean, std=preset.std)
        for name, preset in PRESETS.items()
        if suits.get(name, name != "inception") and len(preset.mean) in (1, channels)
    }


def flags_of(steps: ImageSteps) -> dict[str, str]:
    return {name: ",".join(f"{x:.7g}" for x in getattr(steps, name)) for name in ("mean", "std")}


def preset_text(preset: str, flags: dict[str, Any]) -> str:
    return f"the preset {preset!r} ({' '.join(f'--{key} {flags[key]}' for key in flags)})"


def try_presets(
    subject: Subject, truth: np.ndarray | None, report: ProgressCallback
) -> tuple[list[PresetResult], list[str]]:
    """Return each preset's figure, the current one first, and a warning if another is better."""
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

    def outcome(name: str, count: int) -> Outcome:
        report(STAGE, 0, 0)
        outputs = outputs_of(subject.on(dataset.with_steps(steps[name])), sample[:count])
        return Outcome.of(task, outputs, None if truth is None else truth[sample[:count]])

    outcomes = {}
    for name in steps:
        try:
            outcomes[name] = outcome(name, SAMPLE)
        except InputError:  # a model may refuse values outside its range
            if name == current:
                return [], []
    rivals = [name for name in outcomes if outcomes[name].lead_over(outcomes[current])]
    best = max(rivals, key=lambda name: outcomes[name].merits.mean(), default=current)
    if best != current and len(sample) > SAMPLE:
        outcomes |= {name: outcome(name, LARGER_SAMPLE) for name in (current, best)}
    better = best if outcomes[best].lead_over(outcomes[current]) > CLEAR else None
    measure = "confidence" if truth is None else "accuracy"
    trials = [
        PresetResult(
            name=name,
            flags=flags_of(steps[name]),
            measure=measure,
            value=found.shown,
            merit=float(found.merits.mean()),
            inputs=len(found.merits),
            better=name == better,
        )
        for name, found in outcomes.items()
    ]
    if better is None:
        return trials, []
    now, then = outcomes[current], outcomes[better]
    gain = "tells its classes apart better" if truth is None else "does clearly better"
    why = ", but pixels that are too large make any model sure" * bool(now.shown > then.shown)
    sentences = (
        f"The preprocessing may be wrong. The model {gain} with "
        f"{preset_text(better, flags_of(steps[better]))}: on {len(now.merits)} inputs its "
        f"{measure} is {then.shown:.0%}, against {now.shown:.0%} as set{why}. "
        "Nothing was switched. "
        "Choose the pixel values that the model's file expects, and confirm them with --expect. "
        "A model that normalises inside expects plain pixels, from 0 to 1 or to 255."
    )
    return trials, [warning(sentences)]


def _starts_as_pixels(dataset: ImageDataset) -> bool:
    """An array in units of its own has been normalised already."""
    plain = dataset.with_steps(replace(dataset.steps, mean=ImageSteps.mean, std=ImageSteps.std))
    values = plain.read(np.arange(min(len(dataset), 8)))
    return bool(values.min() >= 0 and values.max() <= 1)


def _alike(first: ImageSteps, second: ImageSteps) -> bool:
    if len({len(first.mean), len(first.std), len(second.mean), len(second.std)} - {1}) > 1:
        return False
    same_mean = np.allclose(first.mean, second.mean, atol=2e-3)
    return same_mean and np.allclose(first.std, second.std, rtol=0.01)
