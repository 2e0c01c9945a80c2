"""The comparison with expected predictions, and the search for a setting that makes them agree."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import expit, softmax

from certpri_core.annotations.predictions.prediction_files import read_predictions
from certpri_core.annotations.reader.readings import Reading
from certpri_core.datasets.forms.image import ImageDataset
from certpri_core.datasets.preprocessing.image_transforms import ImageSteps
from certpri_core.errors import InputError, warning
from certpri_core.io.tables.number_formats import is_missing
from certpri_core.models.subject import Subject
from certpri_core.options.settings import Settings
from certpri_core.scoring.forward_pass import outputs_of
from certpri_core.scoring.preset_search import flags_of, preset_text, usual_steps
from certpri_core.tasks import Task
from certpri_core.utils.phrases import counted, quoted
from certpri_core.utils.progress_callback import ProgressCallback

STAGE = "Comparing with your predictions"
LISTED = 10
PART = 512
SEARCHED = 48  # inputs on which another setting is tried
ROUNDING = 2e-3  # in logits, or as a share of a regression's spread: another device's last digits
DRIFT = 0.05  # in probability
_OTHER_SETTINGS: dict[str, list[dict[str, Any]]] = {
    "table": [
        *({"scale": scale} for scale in ("none", "standard", "min-max")),
        *({"missing": filler} for filler in ("mean", "median", "zero")),
        *({"categories": how} for how in ("one-hot", "one-hot-missing", "drop-first", "ordinal")),
        {"keep_column_order": True},
    ],
    "text": [{"padding": "start"}, {"padding": "end"}]
    + [{"max_tokens": most} for most in (64, 128, 256, 512)],
    "speech": [{"sample_rate": rate} for rate in (8000, 16000, 22050, 44100)],
    "graph": [{"edges": "undirected"}, {"edges": "as-given"}],
}
Alternatives = Iterator[tuple[str, Callable[[], Subject]]]  # each setting, and the model under it
Reread = Callable[[dict[str, Any]], Subject]
"""It returns the model on the same data, read with some data settings changed."""


def check_expected(
    subject: Subject, task: Task, settings: Settings, reread: Reread, report: ProgressCallback
) -> tuple[list[str], Reading]:
    """Raise an InputError unless the predictions agree. Return notes, and how the file was read."""
    path = Path(settings.checks.expect or "")
    logged = read_predictions(path, subject.dataset, task, settings.data, "expect")
    found = logged.predictions.from_threshold(task, logged.name)
    if strays := [text for text in found.outside.values() if text != "-1" and not is_missing(text)]:
        raise InputError(f"In {logged.name}, the prediction {quoted(strays[0])} is no class.")
    expected = task.decided(found.outputs)
    indices = np.flatnonzero(task.is_known(expected))
    if not len(indices):
        raise InputError(f"{logged.name} holds no prediction to compare with. Fill it in.")
    indices = np.random.default_rng(0).permutation(indices)
    expected, parts = expected[indices], []
    for start in range(0, len(indices), PART):
        report(STAGE, start, len(indices))
        parts.append(outputs_of(subject, indices[start : start + PART]))
        if _differing(task, parts[-1], expected[start : start + PART]).sum() >= SEARCHED:
            break
    outputs = np.concatenate(parts)
    report(STAGE, len(outputs), len(outputs))
    differs = _differing(task, outputs, expected[: len(outputs)])
    if not differs.any():
        agreed = f"All {counted(len(outputs), 'prediction')} in {logged.name} are CertPri's too."
        is_whole = task.has_classes and found.confidence is None and found.follows_scores
        drift = _drift_warning(task, outputs, found.outputs[indices]) if is_whole else []
        return [*logged.notes, agreed, *drift], logged.reading

    wrong, ours = np.flatnonzero(differs), task.decided(outputs)
    lines = [
        f"  {quoted(name)}: yours {task.spell(task.known(expected[at]))}, "
        f"CertPri's {task.spell(task.known(ours[at]))}"
        for at, name in zip(wrong, subject.dataset.ids(indices[wrong[:LISTED]]), strict=False)
    ]
    tried = np.r_[wrong[: SEARCHED // 2], np.flatnonzero(~differs)[: SEARCHED // 2]]
    report("Looking for a setting that agrees", 0, 0)
    alternatives = _alternatives(subject, settings, reread)
    remedy = _remedy(alternatives, task, indices[tried], expected[tried])
    raise InputError(
        f"{len(wrong):,} of the {len(outputs):,} predictions compared differ from {logged.name}, "
        "so CertPri does not run the model as you do:\n"
        + "\n".join(lines + [f"  and {len(wrong) - LISTED:,} more"] * (len(wrong) > LISTED))
        + f"\n{remedy}"
    )


def _differing(task: Task, outputs: np.ndarray, expected: np.ndarray) -> np.ndarray:
    if not task.has_classes:
        slack = ROUNDING * (expected.std() or np.abs(expected).max()) + _last_place(expected)
        return ~(np.abs(outputs - expected) <= slack).all(axis=1)
    # Rounding alone may tip a tie, so each expected class is given a nudge.
    wanted = np.eye(task.n_outputs)[expected] if task.one_class else expected
    nudged = outputs + ROUNDING * (2 * wanted - 1)
    return task.judge_all(task.decided(nudged), expected)[1] > 0


def _last_place(values: np.ndarray) -> float:
    """Return half the last decimal place of values that were rounded."""
    places = (d for d in range(1, 7) if np.allclose(values, values.round(d), rtol=0, atol=1e-9))
    return 0.5 * 10.0 ** -next(places, 7)


def _drift_warning(task: Task, ours: np.ndarray, theirs: np.ndarray) -> list[str]:
    squash = partial(softmax, axis=1) if task.one_class else expit
    gap = float(np.nanmax(np.abs(squash(ours) - squash(theirs))))
    sentence = f"The classes agree with yours, but a probability differs by {gap:.2f}."
    return [warning(f"{sentence} Check the preprocessing.")] * (gap > DRIFT)


def _remedy(choices: Alternatives, task: Task, indices: np.ndarray, expected: np.ndarray) -> str:
    misses = {}
    for name, build in choices:
        with suppress(InputError):  # a setting that does not fit is no remedy
            misses[name] = int(_differing(task, outputs_of(build(), indices), expected).sum())
            if not misses[name]:
                return f"With {name}, all {len(indices)} that were tried again agree. Set that."
    nearest = min(misses, key=misses.__getitem__, default=None)
    close = ""
    if nearest is not None and misses[nearest] <= len(indices) // 8:
        close = f" The nearest is {nearest}, where {misses[nearest]} of {len(indices)} differ."
    if task.one_class and task.n_outputs == 2:
        close += " If you predict from a threshold, set the same (--threshold, --positive)."
    return (
        f"No usual setting makes them agree.{close} Check the order of the classes and of the "
        "rows, or give your own preprocess() in a model.py."
    )


def _alternatives(subject: Subject, settings: Settings, reread: Reread) -> Alternatives:
    dataset = subject.dataset
    if isinstance(dataset, ImageDataset):
        for flags, shaped in _geometries(dataset.steps, dataset.details["planes"]):
            for preset, usual in usual_steps(dataset).items():
                steps = replace(shaped, mean=usual.mean, std=usual.std)
                if steps != dataset.steps:
                    name = preset_text(preset, flags_of(steps) | flags)
                    yield name, partial(subject.on, dataset.with_steps(steps))
    for change in _OTHER_SETTINGS.get(dataset.form, ()):
        [(name, value)] = change.items()
        if getattr(settings.data, name) != value:
            flag = f"--{name.replace('_', '-')} {value}".removesuffix(" True")
            yield flag, partial(reread, change)


def _geometries(steps: ImageSteps, shape: list[int]) -> Iterator[tuple[dict[str, Any], ImageSteps]]:
    """Yield the steps as they are, then with the other usual channel order, sizes and crops."""
    yield {}, steps
    channels, height, width = shape
    if channels == 3:
        color = "rgb" if steps.color == "bgr" else "bgr"
        yield {"color": color}, replace(steps, color=color)
    if steps.size and height == width:
        for side in (round(height / 0.875), height):
            if (steps.resize, steps.crop) != ((side,), steps.size):
                changed = replace(steps, resize=(side,), crop=steps.size)
                yield {"resize": side, "crop": height}, changed
        if steps.crop:
            yield {"resize": f"{height}x{width}"}, replace(steps, resize=steps.size, crop=())
