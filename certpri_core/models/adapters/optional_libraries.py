"""Telling a library's objects without importing it, and asking for one that is missing."""

from importlib.util import find_spec
from typing import Any

from certpri_core.errors import InputError

EXTRAS = {"transformers": "huggingface", "peft": "huggingface", "timm": "timm"}


def is_a(value: Any, package: str, name: str) -> bool:
    """`package` may be a part of the package's name, as lightning is of pytorch_lightning."""
    kind = value if isinstance(value, type) else type(value)
    return any(
        base.__name__ == name and package in base.__module__.partition(".")[0]
        for base in kind.__mro__
    )


def is_installed(library: str) -> bool:
    return find_spec(library) is not None


def require(library: str, name: str) -> None:
    if not is_installed(library):
        raise InputError(
            f"{name} needs {library}. In CertPri's checkout, run: "
            f"pip install '.[{EXTRAS[library]}]'"
        )
