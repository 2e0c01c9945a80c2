"""The commands, flags, routes and Python names that the code offers, as flat lists of facts."""

import dataclasses
import enum
import inspect

import typer
from certpri_app.router import PAGES
from certpri_app.web import desk_routes, sign_in

from certpri_core.cli.main import cli
from certpri_core.options.policy import Policy
from certpri_core.options.settings import FIELDS
from tests.release.imports import WITH_MEMBERS, imported


def described():
    return {
        "commands": sorted(_commands(typer.main.get_command(cli), "certpri")),
        "settings": sorted(_settings([*FIELDS.values(), *dataclasses.fields(Policy)])),
        "python": sorted({fact for path in WITH_MEMBERS for fact in _names(path)}),
        "routes": sorted(
            {route.path for route in (*sign_in.ROUTES, *desk_routes.ROUTES)}
            | {*PAGES, *(f"desk {verb}" for verb in desk_routes._VERBS)}
        ),
    }


def _commands(command, path):
    for name, child in getattr(command, "commands", {}).items():
        yield from _commands(child, f"{path} {name}")
    yield path
    for place, parameter in enumerate(command.params):
        if parameter.param_type_name == "argument":
            yield f"{path} takes {parameter.name} at {place}"
        else:
            yield from (f"{path} {flag}" for flag in parameter.opts)


def _settings(fields):
    for field in fields:
        yield f"{field.name}={field.default!r}"
        yield from (f"{field.name} may be {choice}" for choice in field.metadata["spec"].choices)


def _names(path):
    owner, name = imported(path), path.rpartition(".")[2]
    yield name
    if not inspect.isclass(owner):
        yield from _parameters(owner, name)
        return
    if issubclass(owner, enum.Enum):
        yield from (f"{name}.{member.name}={member.value!r}" for member in owner)
        return
    yield from (f"{name}.{field}" for field in getattr(owner, "__dataclass_fields__", ()))
    for member, value in inspect.getmembers(owner):
        if not member.startswith("_") or (name, member) == ("Workspace", "__init__"):
            yield f"{name}.{member}"
            if inspect.isfunction(value):
                yield from _parameters(value, f"{name}.{member}")


def _parameters(function, name):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind == parameter.POSITIONAL_OR_KEYWORD:
            yield f"{name} takes {parameter.name} at {place}"
        elif parameter.kind == parameter.KEYWORD_ONLY:
            yield f"{name} takes {parameter.name}"
        if parameter.default is not parameter.empty and not callable(parameter.default):
            yield f"{name} has {parameter.name}={parameter.default!r}"
