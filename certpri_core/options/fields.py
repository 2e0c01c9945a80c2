"""How a setting is declared."""

import difflib
import os
from collections.abc import Collection, Iterable
from dataclasses import Field, dataclass, field, fields
from types import NoneType
from typing import Any, get_args

from certpri_core.errors import InputError

_KINDS: dict[Any, tuple[Any, str]] = {
    bool: (bool, "True or False"),
    int: (int, "a whole number"),
    float: (int | float, "a number"),
    str: (str, "text"),
}


@dataclass(frozen=True)
class SettingSpec:
    """What the command line and the app need in order to offer a setting."""

    help: str
    choices: tuple[str, ...] = ()
    forms: tuple[str, ...] = ()  # the data forms it applies to; empty for all
    file: bool = False  # the value is a path, which a run copies into its own folder
    many: bool = False  # the flag repeats, and the value is declared as `tuple[str, ...] = ()`
    tasks: tuple[str, ...] = ()  # the tasks it applies to; empty for all
    needs_model: bool = False  # it means nothing where there are only logged predictions

    def applies(self, task: str, forms: Collection[str], *, has_model: bool) -> bool:
        """Return whether the setting can matter to a run whose data has one of these `forms`."""
        fits_form = not self.forms or any(form in forms for form in self.forms)
        return fits_form and task in (self.tasks or [task]) and (has_model or not self.needs_model)


class Unset(str):
    """A default that differs in meaning from the same text given by a user."""


# The details that settings share.
MODEL: dict[str, Any] = {"needs_model": True}
CLASSES: dict[str, Any] = {"tasks": ("classification", "multilabel")}


def setting(default: Any, help: str, **details: Any) -> Any:
    """Declare a dataclass field of type bool, int, float or str, each optionally None."""
    return field(default=default, metadata={"spec": SettingSpec(help, **details)})


def spec_of(declared: Field[Any]) -> SettingSpec:
    return declared.metadata["spec"]


def default_of(declared: Field[Any]) -> Any:
    """Return what a flag, a form or a stored run holds for a setting that nobody has set."""
    return None if isinstance(declared.default, Unset) else declared.default


def flag_of(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def to_python(value: Any) -> Any:
    """Return a NumPy or torch scalar as Python's own, and a path as text."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.item() if getattr(value, "shape", None) == () else value


def as_list(value: Any) -> list[Any]:
    """Return the sources of a setting that takes none, one or a list."""
    return [] if value is None else list(value) if isinstance(value, list | tuple) else [value]


def comma_separated(value: Any) -> str:
    """Return a script's number or sequence as the command line writes it."""
    value = to_python(value)
    parts = value if hasattr(value, "__iter__") else [value]
    return ",".join(str(to_python(part)) for part in parts)


def check_names(names: Iterable[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            close = difflib.get_close_matches(name, known, n=1)
            advice = f"Did you mean {close[0]!r}?" if close else "See `certpri create --help`."
            raise InputError(f"There is no setting {name!r}. {advice}")


def check_values(options: Any) -> None:
    """Refuse any setting whose value is not of its declared type, or not among its choices."""
    for declared in fields(options):
        name, choices = declared.name, spec_of(declared).choices
        value = to_python(getattr(options, name))
        if spec_of(declared).many:
            object.__setattr__(options, name, tuple(map(os.fspath, as_list(value))))
            continue
        object.__setattr__(options, name, value)
        kinds = get_args(declared.type) or (declared.type,)
        if value is None and NoneType in kinds:
            continue
        if choices and value not in choices:
            raise InputError(f"{name} is {value!r}. Use one of: {', '.join(choices)}.")
        accepted, wanted = _KINDS[kinds[0]]
        if not isinstance(value, accepted) or isinstance(value, bool) != (accepted is bool):
            raise InputError(f"{name} is {value!r}. Use {wanted}.")
