"""Hooks on the operations that a model runs.

TorchScript refuses forward hooks and exported graphs have no layers to hook, but every format
ends in the same ATen operations, which a dispatch mode sees.
"""

from collections.abc import Callable
from typing import Any

import torch
from torch.utils._python_dispatch import TorchDispatchMode

Handler = Callable[[Any, tuple, dict], Any]
"""Given an operation and its arguments, runs it or stands in for it."""

# For each operation that applies weights, the positions of its input and of its weight.
LAYERS = {
    "convolution": (0, 1),
    "_convolution": (0, 1),
    "addmm": (1, 2),
    "mm": (0, 1),
    "mv": (0, 1),
    "mkldnn_rnn_layer": (0, 1),
}


class OperationHook(TorchDispatchMode):
    """Passes each operation run on this thread, inside the `with` block, to a handler."""

    def __init__(self, handler: Handler) -> None:
        super().__init__()
        self._handler = handler

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        return False  # or the first operation imports the compiler, which takes seconds

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        return self._handler(func, args, kwargs or {})


def name_of(operation: Any) -> str:
    return getattr(operation, "__name__", "").partition(".")[0]


def observe(run: Callable[[], Any], observer: Callable[[str, tuple, Any], None]) -> Any:
    """Call `run`, and show each operation's name, arguments and result to `observer`."""

    def handler(operation: Any, args: tuple, kwargs: dict) -> Any:
        result = operation(*args, **kwargs)
        observer(name_of(operation), args, result)
        return result

    with OperationHook(handler):
        return run()


def tensors_in(value: Any) -> list[torch.Tensor]:
    if isinstance(value, list | tuple):
        return [tensor for item in value for tensor in tensors_in(item)]
    return [value] if isinstance(value, torch.Tensor) else []
