"""A transformer that classifies by its first token computes its last layer for all of them."""

from collections.abc import Callable
from typing import Any

import torch
from torch.overrides import TorchFunctionMode

from certpri_core.models.tensors.batches import Forward
from certpri_core.models.tensors.operation_hooks import name_of


class _AtLinearLayers(TorchFunctionMode):
    """Hands each linear layer over batch × tokens × features to `visit`."""

    def __init__(self, visit: Callable[..., torch.Tensor]) -> None:
        super().__init__()
        self._visit = visit

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        if name_of(func) == "linear" and len(args) > 1 and args[0].ndim == 3:
            return self._visit(lambda x: func(x, *args[1:], **kwargs), args[0], args[1])
        return func(*args, **kwargs)


def first_token_layers(differentiate: Callable[[], Any]) -> list[torch.Tensor]:
    """The weights of those layers to whose other tokens no gradient comes."""
    weights: dict[int, torch.Tensor] = {}
    first: set[int] = set()
    others: set[int] = set()

    def watch(layer: Forward, values: torch.Tensor, weight: torch.Tensor) -> torch.Tensor:
        def note(gradient: torch.Tensor) -> None:
            weights[id(weight)] = weight
            for reached, part in ((first, gradient[:, :1]), (others, gradient[:, 1:])):
                if part.any():
                    reached.add(id(weight))

        result = layer(values)
        if result.requires_grad and result.shape[1] > 1:
            result.register_hook(note)
        return result

    with _AtLinearLayers(watch):
        differentiate()
    # If no layer needs the others, the trial's texts may be of one token each.
    return [weights[key] for key in first - others] if others else []


def for_first_token(head: Forward, weights: list[torch.Tensor]) -> Forward:
    def shortened(layer: Forward, values: torch.Tensor, weight: torch.Tensor) -> torch.Tensor:
        if any(weight is each for each in weights):
            return layer(values[:, :1]).repeat(1, values.shape[1], 1)
        return layer(values)

    def run(*tensors: torch.Tensor) -> torch.Tensor:
        with _AtLinearLayers(shortened):
            return head(*tensors)

    return run
