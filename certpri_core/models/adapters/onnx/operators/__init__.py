"""What keeps the converter from being silently wrong.

An operator is a function whose parameters name every attribute that it handles. A node with any
other attribute is declined, and so is a value that `require` does not pass.
"""

from typing import Any

from torch import Tensor


def require(handled: Any, what: str) -> None:
    if not handled:
        raise NotImplementedError(what)


def numbers(given: Any) -> list[Any]:
    return given.reshape(-1).tolist() if isinstance(given, Tensor) else list(given)
