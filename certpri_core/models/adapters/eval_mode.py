"""Undoes training mode where `eval()` cannot: in saved graphs and in functional calls."""

from collections.abc import Callable
from typing import Any

import torch
from torch.overrides import TorchFunctionMode

EVALUATION_NOTE = "Saved in training mode: dropout and batch norm were switched to evaluation."
RANDOM_IN_TRAINING = ("dropout", "lstm", "gru", "rnn_tanh", "rnn_relu", "rrelu")


def evaluation_arguments(operation: str, arguments: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments that must change for one operation to run as in evaluation."""
    changes: dict[str, Any] = {}
    if arguments.get("dropout_p"):
        changes["dropout_p"] = 0.0
    normalises = "_norm" in operation and arguments.get("running_mean") is not None
    if normalises or any(word in operation for word in RANDOM_IN_TRAINING):
        flags = ("train", "training", "use_input_stats")
        changes |= {flag: False for flag in flags if arguments.get(flag) is True}
    if "_norm" not in operation and not arguments.get("dropout", 1):
        return {}  # a recurrent layer without dropout is the same in both modes
    return changes


class _NoDropout(TorchFunctionMode):
    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        changes = evaluation_arguments(getattr(func, "__name__", ""), kwargs)
        return func(*args, **(kwargs | changes))


def without_dropout(call: Callable[..., Any]) -> Callable[..., Any]:
    """Switch off calls of `F.dropout(x)`, which trains unless it is told not to."""

    def evaluate(*tensors: torch.Tensor) -> Any:
        with _NoDropout():
            return call(*tensors)

    return evaluate
