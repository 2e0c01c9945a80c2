"""What keeps the converter from being silently wrong.

An operator is a function whose parameters name every attribute that it handles. A node with any
other attribute is declined, and so is a value that `require` does not pass.
"""

import inspect
from collections.abc import Callable, Iterable
from typing import Any

from torch import Tensor


def require(handled: Any, what: str) -> None:
    if not handled:
        raise NotImplementedError(what)


def check_attributes(operator: str, run: Callable[..., Any], given: Iterable[str]) -> None:
    handled = inspect.signature(run).parameters if inspect.isfunction(run) else ()
    for name in given:
        require(name in handled, f"the attribute {name} of {operator}")


def numbers(given: Any) -> list[Any]:
    return given.reshape(-1).tolist() if isinstance(given, Tensor) else list(given)
