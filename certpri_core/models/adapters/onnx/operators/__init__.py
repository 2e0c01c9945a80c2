"""Implements ONNX's operators in PyTorch.

An operator is a function whose parameters name every attribute that it handles. So that none is
silently wrong, a node with any other attribute is declined, as is a value that fails `require`.
"""

from typing import Any

from torch import Tensor


def require(handled: Any, what: str) -> None:
    if not handled:
        raise NotImplementedError(what)


def as_list(given: Any) -> list[Any]:
    return given.reshape(-1).tolist() if isinstance(given, Tensor) else list(given)
