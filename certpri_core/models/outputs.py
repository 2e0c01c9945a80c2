"""Whatever a classifier ends in becomes logits of two or more classes."""

from contextlib import suppress
from typing import Any

import torch

from certpri_core.errors import InputError
from certpri_core.models.batching import Forward, agree
from certpri_core.models.watching import observe

SQUASHED = ("probabilities", "sigmoid")
ROUNDING = 1e-4
EXPLANATIONS = {
    "logits": "logits",
    "probabilities": "probabilities, so no softmax is added",
    "log-probabilities": "log-probabilities",
    "sigmoid": "a sigmoid's probability",
    "logit": "one logit, that of class 1",
}


def detect_kind(outputs: torch.Tensor) -> str:
    """Judge from the model's outputs on a few inputs."""
    outputs = outputs[~outputs.isnan().any(dim=1)].double()
    if outputs.shape[1] == 1:
        return "sigmoid" if within_unit(outputs) else "logit"
    if within_unit(outputs) and _sums_to_one(outputs):
        return "probabilities"
    if within_unit(outputs.exp()) and _sums_to_one(outputs.exp()):
        return "log-probabilities"
    return "logits"


def within_unit(outputs: torch.Tensor) -> bool:
    return not bool(((outputs < -ROUNDING) | (outputs > 1 + ROUNDING)).any())


def rounding_step(outputs: torch.Tensor) -> float:
    """The last decimal place of outputs that were rounded, or 0."""
    for decimals in range(1, 5):
        scaled = outputs.double().nan_to_num() * 10**decimals
        if (scaled - scaled.round()).abs().max() < 1e-7 * 10**decimals:
            return 10.0**-decimals
    return 0.0


def _sums_to_one(outputs: torch.Tensor) -> bool:
    slack = min(rounding_step(outputs) * outputs.shape[1] / 2, 0.3) + 5e-3
    return bool(((outputs.sum(dim=1) - 1).abs() <= slack).all())


def check_kind(kind: str, outputs: torch.Tensor, name: str) -> None:
    """Refuse a stated kind that the outputs cannot be."""
    if kind in SQUASHED and not within_unit(outputs):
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


def to_logits(outputs: torch.Tensor, kind: str, floor: float = 0.0) -> torch.Tensor:
    """`floor` stands in for probabilities too small for the model to report."""
    if kind in SQUASHED:
        limits = torch.finfo(outputs.dtype)
        logits = outputs.clamp(min=max(floor, limits.tiny)).log()
        if kind == "sigmoid" or outputs.shape[1] == 1:
            logits = logits - (1 - outputs).clamp(min=max(floor, limits.eps / 4)).log()
        outputs = logits
    if outputs.shape[1] == 1:
        return torch.cat([torch.zeros_like(outputs), outputs], dim=1)
    return outputs


def before_squashing(head: Forward, *tensors: torch.Tensor) -> tuple[Forward, str] | None:
    """A head that stops short of the final softmax or sigmoid, and which of the two that is.

    Probabilities round to 0 and 1, and then have no gradient. The logits behind them do.
    """

    def run(*batch: torch.Tensor) -> tuple[str, torch.Tensor, torch.Tensor]:
        last: list[Any] = []

        def remember(name: str, args: tuple, result: Any) -> None:
            if name in ("_softmax", "sigmoid"):
                last[:] = name, args[0]

        outputs = observe(lambda: head(*batch), remember)
        return last[0], last[1].reshape(outputs.shape), outputs

    with suppress(IndexError, RuntimeError):  # there is none, or it belongs to an inner layer
        name, logits, outputs = run(*tensors)
        if agree(logits.sigmoid() if name == "sigmoid" else logits.softmax(dim=1), outputs):
            return (lambda *batch: run(*batch)[1]), SQUASHED[name == "sigmoid"]
    return None
