"""A transformer that classifies by its first token needs its last layer for that token alone."""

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


class _RepeatFirst(torch.autograd.Function):
    """Fills all tokens with the first one's values.

    An input for which the model does read another token gets a gradient of NaN. That tells the
    caller to use the plain model for it.
    """

    @staticmethod
    def forward(ctx: Any, first: torch.Tensor, tokens: int) -> torch.Tensor:
        return first.repeat(1, tokens, 1)

    @staticmethod
    def backward(ctx: Any, *grads: torch.Tensor) -> tuple[torch.Tensor, None]:
        others = torch.linalg.vector_norm(grads[0][:, 1:], dim=(1, 2), keepdim=True)
        return grads[0][:, :1].masked_fill(others > 0, torch.nan), None


def first_token_layers(differentiate: Callable[[], Any]) -> list[torch.Tensor]:
    """Return the weights of the linear layers in which only the first token gets a gradient."""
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
    # If no layer needs the others, the example texts may be of one token each.
    return [weights[key] for key in first - others] if others else []


def for_first_token(head: Forward, weights: list[torch.Tensor]) -> Forward:
    def shortened(layer: Forward, values: torch.Tensor, weight: torch.Tensor) -> torch.Tensor:
        if any(weight is each for each in weights):
            return _RepeatFirst.apply(layer(values[:, :1]), values.shape[1])
        return layer(values)

    def run(*tensors: torch.Tensor) -> torch.Tensor:
        with _AtLinearLayers(shortened):
            return head(*tensors)

    return run
