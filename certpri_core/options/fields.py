"""How a setting is declared."""

from dataclasses import Field, dataclass, field, fields
from typing import Any

from certpri_core.errors import InputError


@dataclass(frozen=True)
class Spec:
    """What the command line and the app need in order to offer a setting."""

    help: str
    choices: tuple[str, ...] = ()
    forms: tuple[str, ...] = ()  # the data forms it applies to; empty for all
    file: bool = False  # the value is a path, which a run copies into its own folder


def setting(default: Any, help: str, **details: Any) -> Any:
    """Declare a dataclass field of type bool, int, float or str, each optionally None."""
    return field(default=default, metadata={"spec": Spec(help, **details)})


def spec_of(declared: Field[Any]) -> Spec:
    return declared.metadata["spec"]


def check_choices(options: Any) -> None:
    """Refuse any setting whose value is not among its declared choices."""
    for declared in fields(options):
        choices, value = spec_of(declared).choices, getattr(options, declared.name)
        if choices and value is not None and value not in choices:
            raise InputError(f"{declared.name} is {value!r}. Use one of: {', '.join(choices)}.")
