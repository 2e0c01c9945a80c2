"""The conversion of a classifier's outputs, of any kind, to logits of two or more classes."""

from contextlib import suppress
from typing import Any

import torch

from certpri_core.models.tensors.batches import Forward, agree, copies
from certpri_core.models.tensors.operation_hooks import observe

SQUASHED = ("probabilities", "sigmoid")


def rounding_step(outputs: torch.Tensor) -> float:
    """Return the last decimal place of outputs that were rounded, or 0."""
    for decimals in range(1, 5):
        scaled = outputs.cpu().double().nan_to_num() * 10**decimals
        if (scaled - scaled.round()).abs().max() < 1e-7 * 10**decimals:
            return 10.0**-decimals
    return 0.0


def to_logits(outputs: torch.Tensor, kind: str, floor: float = 0.0) -> torch.Tensor:
    """Return logits. `floor` stands in for probabilities too small for the model to report."""
    if kind == "values":
        return outputs
    if kind in SQUASHED:
        limits = torch.finfo(outputs.dtype)
        logits = outputs.clamp(min=max(floor, limits.tiny)).log()
        if kind == "sigmoid" or outputs.shape[1] == 1:
            logits = logits - (1 - outputs).clamp(min=max(floor, limits.eps / 4)).log()
        outputs = logits
    if outputs.shape[1] == 1:
        return torch.cat([torch.zeros_like(outputs), outputs], dim=1)
    return outputs


def before_squashing(head: Forward) -> Forward:
    """Return a head that stops short of the final softmax or sigmoid.

    Probabilities round to 0 and 1, and then have no gradient. The logits behind them do.
    """
    return lambda *batch: _last_squashing(head, batch)[1]


def final_squashing(head: Forward, example: tuple[torch.Tensor, ...]) -> str | None:
    """Return the kind of outputs that the head's last step makes, if it is softmax or sigmoid."""
    with suppress(IndexError, RuntimeError):  # there is none, or it belongs to an inner layer
        name, logits, outputs = _last_squashing(head, copies(example))
        if agree(logits.sigmoid() if name == "sigmoid" else logits.softmax(dim=1), outputs):
            return SQUASHED[name == "sigmoid"]
    return None


def _last_squashing(head: Forward, batch: tuple) -> tuple[str, torch.Tensor, torch.Tensor]:
    last: list[Any] = []

    def remember(name: str, args: tuple, result: Any) -> None:
        if name in ("_softmax", "sigmoid"):
            last[:] = name, args[0]

    outputs = observe(lambda: head(*batch), remember)
    return last[0], last[1].reshape(outputs.shape), outputs
