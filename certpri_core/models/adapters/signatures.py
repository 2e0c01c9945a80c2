"""Reads from a model's signature which arrays it takes."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import torch

from certpri_core.models.model import Model


class _LookedUpError(Exception):
    """Stops a model that has treated its argument as a dict."""


class _DictProbe(Mapping[str, Any]):
    def __getitem__(self, key: Any) -> Any:
        raise _LookedUpError if isinstance(key, str) else TypeError

    def __iter__(self) -> Iterator[str]:
        raise TypeError

    def __len__(self) -> int:
        raise TypeError

    def keys(self) -> Any:
        raise _LookedUpError

    items = values = keys


def with_signature(model: Model, function: Callable[..., Any]) -> Model:
    try:
        given = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # as for many of PyTorch's own functions
        return model
    named = [each for each in given if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)]
    further = tuple(
        each.name
        for each in named[1:]
        if each.kind is each.POSITIONAL_OR_KEYWORD
        and (each.default is each.empty or (each.name == "attention_mask" and not model.opaque))
    )
    optional = tuple(each.name for each in named[1:] if each.name not in further)
    inputs = (named[0].name, *further) if named[1:] else ()
    # A function may be a paid service, so it is never called just to see.
    is_own_code = not model.opaque and not type(model.call).__module__.startswith("torch")
    takes_mapping = None if model.opaque else is_own_code and not further and _takes_dict(function)
    hint = replace(model.hint, inputs=inputs, optional_inputs=optional, takes_mapping=takes_mapping)
    if is_own_code and [each.kind for each in given] == [inspect.Parameter.VAR_KEYWORD]:
        return replace(model, hint=replace(hint, takes_mapping=True), takes_keywords=True)
    return replace(model, hint=hint, further_arguments=further)


@torch.no_grad()
def _takes_dict(function: Callable[..., Any]) -> bool:
    try:
        function(_DictProbe())
    except (Exception, SystemExit) as error:
        return isinstance(error, _LookedUpError)
    return False


def with_stated_inputs(model: Model) -> Model:
    """Complete the hint for formats that name their further arguments but not their first."""
    structure = getattr(model.call, "_in_spec", None)  # of a torch.export program
    arguments = () if structure is None else structure.unflatten(range(structure.num_leaves))[0]
    if arguments and isinstance(arguments[0], Mapping):
        hint = replace(model.hint, takes_mapping=True, tokens=False, shape=None)
        return replace(model, hint=hint, exact_shape=False)
    if model.further_arguments and not model.hint.inputs:
        model.hint = replace(model.hint, inputs=("", *model.further_arguments))
    return model
