"""Which kind of outputs a model returns."""

from contextlib import suppress

import torch

from certpri_core.errors import InputError
from certpri_core.models.probing.trial import Trial
from certpri_core.models.tensors.outputs import SQUASHED, final_squashing, rounding_step
from certpri_core.tasks import Task

ROUNDING = 1e-4
EXPLANATIONS = {
    "logits": "logits",
    "probabilities": "probabilities, so no softmax is added",
    "log-probabilities": "log-probabilities",
    "sigmoid": "a sigmoid's probability",
    "logit": "one logit, that of class 1",
}


def output_kind(trial: Trial, task: Task) -> tuple[str, list[str]]:
    """One of `task.output_kinds`, and notes on it."""
    model, first = trial.model, trial.outputs
    if first.isnan().all():
        raise InputError(
            f"{model.name} returns NaN for each of the first inputs. Check its weights, "
            "and that the inputs are scaled as in training."
        )
    if not task.has_classes:
        return "values", []
    stated = model.options.outputs
    kind = model.output_kind or _detected(trial) if stated == "auto" else stated
    _check_kind(kind, first, model.name)
    if first.shape[1] == 1:
        kind = {"logits": "logit", "probabilities": "sigmoid"}.get(kind, kind)
    if kind not in task.output_kinds:
        raise InputError(
            f"{model.name} returns {kind!r} outputs, but the {task.name} task takes "
            f"{' or '.join(map(repr, task.output_kinds))}. Change the task or the outputs setting."
        )
    advice = " The outputs setting can overrule this." if stated == "auto" else ""
    return kind, [f"The model returns {EXPLANATIONS[kind]}.{advice}"]


def _detected(trial: Trial) -> str:
    model, first = trial.model, trial.outputs
    kind = _apparent_kind(first)
    if kind == "logit" and model.sealed and first.min() >= 0 and not first.frac().any():
        raise InputError(
            f"{model.name} seems to return class labels. Make it return probabilities, "
            "or set outputs to 'logit' if that is what they are."
        )
    if kind not in ("sigmoid", "logits") or not _within_unit(first):
        return kind
    if not model.sealed and final_squashing(trial.space.head, trial.space.example):
        return "sigmoid"
    if kind == "sigmoid":
        # A logit may lie in [0, 1] by chance, but will not stay there far from the data.
        far = torch.cat([trial.example[0][:4] * factor for factor in (30, -30)])
        others = [torch.cat([tensor[:4]] * 2) for tensor in trial.example[1:]]
        with suppress(Exception):
            return _apparent_kind(trial.run(far, *others))
    return kind


def _apparent_kind(outputs: torch.Tensor) -> str:
    """Judge from the model's outputs on a few inputs."""
    outputs = outputs[~outputs.isnan().any(dim=1)].double()
    if outputs.shape[1] == 1:
        return "sigmoid" if _within_unit(outputs) else "logit"
    if _within_unit(outputs) and _sums_to_one(outputs):
        return "probabilities"
    if _within_unit(outputs.exp()) and _sums_to_one(outputs.exp()):
        return "log-probabilities"
    return "logits"


def _within_unit(outputs: torch.Tensor) -> bool:
    return not bool(((outputs < -ROUNDING) | (outputs > 1 + ROUNDING)).any())


def _sums_to_one(outputs: torch.Tensor) -> bool:
    slack = min(rounding_step(outputs) * outputs.shape[1] / 2, 0.3) + 5e-3
    return bool(((outputs.sum(dim=1) - 1).abs() <= slack).all())


def _check_kind(kind: str, outputs: torch.Tensor, name: str) -> None:
    """Refuse a stated kind that the outputs cannot be."""
    if kind in SQUASHED and not _within_unit(outputs):
        low, high = float(outputs.nan_to_num().min()), float(outputs.nan_to_num().max())
        raise InputError(
            f"{name} returns values from {low:.3g} to {high:.3g}, which cannot be {kind!r}. "
            "Set outputs to 'auto' or 'logits'."
        )
    if kind == "logit" and outputs.shape[1] > 1:
        raise InputError(
            f"{name} returns {outputs.shape[1]} values an input, not one logit. "
            "Set outputs to 'auto' or 'logits'."
        )
