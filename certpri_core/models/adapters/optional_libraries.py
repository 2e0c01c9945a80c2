"""Tells the user how to install an optional model library that is missing."""

from importlib.util import find_spec

from certpri_core.errors import InputError

EXTRAS = {"transformers": "huggingface", "peft": "huggingface", "timm": "timm"}


def is_installed(library: str) -> bool:
    return find_spec(library) is not None


def require(library: str, name: str) -> None:
    if not is_installed(library):
        raise InputError(
            f"{name} needs {library}. In CertPri's checkout, run: "
            f"pip install '.[{EXTRAS[library]}]'"
        )
