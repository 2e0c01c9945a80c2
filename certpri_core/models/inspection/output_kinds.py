"""Detects whether a model returns logits, probabilities or another kind of output."""

from contextlib import suppress

import torch

from certpri_core.errors import InputError, warning
from certpri_core.models.inspection.dry_run import DryRun
from certpri_core.models.tensors.logits import SQUASHED, final_squashing
from certpri_core.tasks import Task
from certpri_core.tasks.class_task import sums_to_one

ROUNDING = 1e-4
SURE_LOGIT = 2.0  # a sigmoid of 0.88
ABSURD_LOGIT = 20.0  # odds of 500 million to 1
NARROWEST_EMBEDDING, NARROWEST_FEATURES = 16, 256
FEATURE_STEP = 64  # the widths of the usual backbones are multiples of it
EXPLANATIONS = {
    "logits": "logits",
    "probabilities": "probabilities, so no softmax is added",
    "log-probabilities": "log-probabilities",
    "sigmoid": "a sigmoid's probability",
    "logit": "one logit, that of class 1",
}


def output_kind(dry_run: DryRun, task: Task) -> tuple[str, list[str]]:
    """Return one of `task.output_kinds`, and notes for the user."""
    model, first = dry_run.model, dry_run.outputs
    if first.isnan().all():
        raise InputError(
            f"{model.name} returns NaN for each of the first inputs. Check its weights, "
            "and that the inputs are scaled as in training."
        )
    if not task.has_classes:
        return "values", []
    stated = model.options.outputs
    kind = model.output_kind or _detect_kind(dry_run, task) if stated == "auto" else stated
    if model.output_kind == "logits" and stated == "sigmoid":
        kind = "logits"  # the sigmoid is the library's to add, and keeps their order
    _check_kind(kind, first, model.name)
    if first.shape[1] == 1:
        kind = {"probabilities": "sigmoid", "logit": "logits"}.get(kind, kind)
        kind = "logit" if kind == "logits" and task.one_class else kind
    elif kind == "probabilities" and not task.one_class and not _sums_to_one(first):
        kind = "sigmoid"  # each class has its own
    if kind not in task.output_kinds:
        raise InputError(
            f"{model.name} returns {kind!r} outputs, but the {task.name} task takes "
            f"{' or '.join(map(repr, task.output_kinds))}. Change the task or the outputs setting."
        )
    if stated != "auto":
        return kind, [f"The model returns {EXPLANATIONS[kind]}."]
    notes = [f"The model returns {EXPLANATIONS[kind]}. The outputs setting can overrule this."]
    if kind == "sigmoid" and task.one_class and first.shape[1] > 1:
        notes.append(_about_sigmoids(first, model.name))
    if kind == "logits" and not model.output_kind:
        notes += _about_embeddings(first, model.name)
        notes += _about_logits(first) if task.one_class else []
    if kind == "logit" and not model.output_kind:
        notes += _about_one_logit(first)
    return kind, notes


def _about_one_logit(outputs: torch.Tensor) -> list[str]:
    """Warn of a regression. A rare class makes all logits low, but seldom all high or huge."""
    values = outputs[outputs.isfinite()]
    if not (len(values) and (values.min() > SURE_LOGIT or values.abs().median() > ABSURD_LOGIT)):
        return []
    shown = ", ".join(f"{value:.4g}" for value in values[:3].tolist())
    return [
        warning(
            f"The model returns one number, such as {shown}, which is read as the logit of class "
            "1. If it is a regression's value, set --task regression; if not, --outputs logit."
        )
    ]


def _about_sigmoids(outputs: torch.Tensor, name: str) -> str:
    """Return a warning if each input has one likely class, as in one-vs-rest. Otherwise raise."""
    advice = (
        "If an input can have several classes or none, set --task multilabel "
        '(task="multilabel"). To take the highest as its one class, set --outputs sigmoid.'
    )
    outputs = outputs[~outputs.isnan().any(dim=1)]
    likely = (outputs >= 0.5).sum(dim=1)
    if (likely == 1).all():
        return warning(f"Each class has a sigmoid of its own, as in a multi-label model. {advice}")
    telling = outputs[(likely - 1).abs().argmax()].topk(min(outputs.shape[1], 4)).values
    raise InputError(
        f"{name} looks multi-label: each class has a probability of its own, and they do not sum "
        f"to 1 (an input's highest are {', '.join(f'{p:.2f}' for p in telling)}). {advice}"
    )


def _about_logits(outputs: torch.Tensor) -> list[str]:
    """Warn of multi-label logits. Training through a softmax never leaves all far below 0."""
    if outputs.shape[1] < 3:
        return []
    best, second = outputs.topk(2).values.T
    if not ((best < -SURE_LOGIT).any() and (second > SURE_LOGIT).any()):
        return []
    return [
        warning(
            "Some inputs have no logit near 0 or above, and others several far above it, as in a "
            "multi-label model. If it is one, set --task multilabel; if not, --outputs logits."
        )
    ]


def _about_embeddings(outputs: torch.Tensor, name: str) -> list[str]:
    """Detect embeddings. Logits never all have length 1, and hundreds are seldom all positive."""
    width, lengths = outputs.shape[1], outputs.norm(dim=1)
    is_normalised = width >= NARROWEST_EMBEDDING and bool(((lengths - 1).abs() < 1e-3).all())
    if not (is_normalised or (width >= NARROWEST_FEATURES and outputs.min() >= 0)):
        return []
    how = "of length 1" if is_normalised else "that are never negative"
    doubt = (
        f"{name} seems to be an encoder: it returns {width:,} values {how}, which describe an "
        "input and predict nothing. Give the model with its classification head, or set "
        "--outputs logits if that is what they are."
    )
    if is_normalised or width % FEATURE_STEP == 0:
        raise InputError(doubt)
    return [warning(doubt)]


def _detect_kind(dry_run: DryRun, task: Task) -> str:
    model, first = dry_run.model, dry_run.outputs
    kind = _apparent_kind(first)
    if kind == "logit" and model.opaque and first.min() >= 0 and not first.frac().any():
        raise InputError(
            f"{model.name} seems to return class labels. Make it return probabilities, "
            "or set outputs to 'logit' if that is what they are."
        )
    if not _within_unit(first) or (kind == "probabilities" and task.one_class):
        return kind
    squashing = None if model.opaque else final_squashing(dry_run.head, dry_run.head_example)
    if squashing == "sigmoid":
        return "sigmoid"
    if kind == "probabilities":  # sigmoids nearly sum to 1 where each input has one class
        return kind if squashing or (first.sum(dim=1) - 1).abs().max() < ROUNDING else "sigmoid"
    # Logits may lie in [0, 1] by chance, but will not stay there far from the data.
    far = torch.cat([dry_run.example[0][:4] * factor for factor in (30, -30)])
    others = [torch.cat([tensor[:4]] * 2) for tensor in dry_run.example[1:]]
    with suppress(Exception):
        first = torch.cat([first, dry_run.run(far, *others)])
    saturates = first.min() < 0.1 and first.max() > 0.9
    is_sigmoid = _within_unit(first) and (kind == "sigmoid" or model.opaque or saturates)
    return "sigmoid" if is_sigmoid else "logits"


def _apparent_kind(outputs: torch.Tensor) -> str:
    """Guess the kind from the values alone."""
    outputs = outputs[~outputs.isnan().any(dim=1)].cpu().double()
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
    return sums_to_one(outputs.detach().cpu().double().numpy(), fewest_decimals=1)


def _check_kind(kind: str, outputs: torch.Tensor, name: str) -> None:
    """Refuse a stated kind that the outputs cannot be."""
    if kind in SQUASHED and not _within_unit(outputs):
        low, high = float(outputs.nan_to_num().min()), float(outputs.nan_to_num().max())
        raise InputError(
            f"{name} returns values from {low:.3g} to {high:.3g}, which cannot be {kind!r}. "
            "Set outputs to 'auto' or 'logits'. The logits of a multi-label model need only "
            "--task multilabel."
        )
    if kind == "logit" and outputs.shape[1] > 1:
        raise InputError(
            f"{name} returns {outputs.shape[1]} values an input, not one logit. "
            "Set outputs to 'auto' or 'logits'."
        )
