"""Recognise and convert Python values without importing the libraries that they come from."""

import os
from contextlib import suppress
from typing import Any

import numpy as np


def is_a(value: Any, library: str, name: str) -> bool:
    return any(
        kind.__name__ == name and kind.__module__.partition(".")[0] == library
        for kind in type(value).__mro__
    )


def is_picture(value: Any) -> bool:
    return is_a(value, "PIL", "Image")


def is_text_or_file(value: Any) -> bool:
    """Return whether a value is a text, an image or a file, as opposed to numbers."""
    return isinstance(value, str | bytes | os.PathLike) or is_picture(value)


def as_numbers(value: Any) -> np.ndarray | None:
    """Return the value as one array of numbers, if it makes one. An array is not copied."""
    if hasattr(value, "detach"):
        value = value.detach().cpu()
        value = value.to_dense() if value.is_sparse else value
        return (value.float() if str(value.dtype).endswith("bfloat16") else value).numpy()
    first = value
    while isinstance(first, list | tuple) and first:
        first = first[0]
    if is_text_or_file(first):
        return None
    with suppress(ValueError, TypeError, RuntimeError):
        array = np.asanyarray(value.toarray() if hasattr(value, "toarray") else value)
        if array.dtype.kind not in "OUS":
            return array
    return None


def plain(value: Any) -> Any:
    """Convert tensors and NumPy values to Python's own types."""
    if isinstance(value, list | tuple | set | frozenset):
        return [plain(each) for each in value]
    return value.tolist() if hasattr(value, "tolist") else value
