"""A checkpoint's weights, in the user's own architecture or in one of torchvision's."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import nn

from certpri_core.errors import InputError
from certpri_core.models.failures import cause_of
from certpri_core.models.formats.code import UserCode
from certpri_core.models.formats.objects import from_module, from_object
from certpri_core.models.formats.state import State, load_state, states_in
from certpri_core.models.model import Model
from certpri_core.options.model import ModelOptions


def from_weights(
    content: Mapping[Any, Any],
    name: str,
    code: UserCode | None,
    options: ModelOptions,
    device: torch.device,
) -> Model:
    found = list(states_in(content))
    if not found:
        keys = ", ".join(map(str, list(content)[:5])) or "nothing"
        raise InputError(f"{name} holds no weights, only {keys}. Save the model's state_dict().")
    place, state = found[0]
    builders = code.builders(options.architecture) if code else {}
    if isinstance(state, nn.Module):
        model = from_object(state, device)
    elif code and builders:
        model = _in_own_architecture(state, name, code, builders)
    else:
        from certpri_core.models.formats.vision import from_torchvision  # slow to import

        model = from_torchvision(state, name, options.architecture)
    if len(found) > 1:
        model.notes.append(f"{name} holds several sets of weights. {place.strip('/')} is used.")
    return model


def _in_own_architecture(state: State, name: str, code: UserCode, builders: dict) -> Model:
    problems, fitting = [], {}
    for builder, build in builders.items():
        try:
            with code.running():
                module = build()
        except InputError as error:
            if len(builders) == 1:
                raise
            problems.append(f"{builder}: {cause_of(error.__cause__ or error)}")
            continue
        if not isinstance(module, nn.Module):
            problems.append(f"{builder} returns {type(module).__name__}, not a torch.nn.Module")
        elif problem := load_state(module, state):
            problems.append(f"{builder}: {problem}")
        else:
            fitting[builder] = module
    if not fitting:
        raise InputError(
            f"The weights in {name} do not fit {code.path.name} ({min(problems, key=len)}). "
            "Define build_model() there, returning the architecture that they were trained in."
        )
    if len({(type(module), repr(module)) for module in fitting.values()}) > 1:
        raise InputError(
            f"The weights in {name} fit several models in {code.path.name}: {', '.join(fitting)}. "
            "Name one with the architecture setting."
        )
    builder, module = next(iter(fitting.items()))
    return from_module(module, f"weights for {builder} in {code.path.name}")
