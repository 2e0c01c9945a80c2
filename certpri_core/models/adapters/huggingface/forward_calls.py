"""Wraps Hugging Face models as functions of the perturbed points."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import Any

import torch
from torch import nn

from certpri_core.models.adapters.library_preprocessors import MASK, TYPES

Named = dict[str, torch.Tensor]
Finish = Callable[[Any, torch.Tensor | None], Any]
"""Maps what the model returned, and the mask, to the outputs."""


def logits_in(result: Any, mask: torch.Tensor | None) -> Any:
    return result["logits"] if isinstance(result, Mapping) and "logits" in result else result


def as_returned(result: Any, mask: torch.Tensor | None) -> Any:
    return result


def without_peft(module: Any) -> Any:
    """Return the transformers model without its PEFT wrapper. The adapter's layers stay in it."""
    return module.get_base_model() if hasattr(module, "get_base_model") else module


def arguments_of(module: Any) -> Mapping[str, inspect.Parameter]:
    given = inspect.signature(without_peft(module).forward).parameters.items()
    return {name: each for name, each in given if each.kind is each.POSITIONAL_OR_KEYWORD}


class LibraryCall(nn.Module):
    def __init__(self, model: Any, finish: Finish) -> None:
        super().__init__()
        self.model, self._finish = model, finish
        self._taken = list(arguments_of(model))

    def takes(self, name: str) -> bool:
        """Accept a tokenizer's mask and segments too, even if the model has no use for them."""
        return name in (*self._taken, MASK, TYPES)

    def forward(self, values: torch.Tensor, named: Named | None = None) -> Any:
        further = {name: value for name, value in (named or {}).items() if name in self._taken}
        return self._finish(self.model(**{self._taken[0]: values}, **further), further.get(MASK))


class SequenceCall(LibraryCall):
    """Takes inputs of any length, along the first axis of each."""

    vocabulary_size = 0  # if it takes tokens
    pad_id: int | None = None
    opens_with_pad = False  # the tokenizer starts each text with the id that also pads

    def origin(self, values: torch.Tensor) -> torch.Tensor:
        return values

    def at(self, points: torch.Tensor, values: torch.Tensor, named: Named) -> Any:
        return self(points, named)


class TextCall(SequenceCall):
    """Adds the move to the word embeddings.

    The model still gets the ids, from which it finds positions and a text's end.
    """

    def __init__(self, model: Any, finish: Finish) -> None:
        super().__init__(model, finish)
        words = _words_layer(model)
        table = getattr(words, "weight", None)
        inside = set(words.modules())
        # An encoder with a decoder looks its words up in other layers that share the table.
        embeddings = (layer for layer in model.modules() if isinstance(layer, nn.Embedding))
        sharing = [layer for layer in embeddings if layer.weight is table]
        self._lookups = [words, *(layer for layer in sharing if layer not in inside)]
        self._time_first = model.config.model_type == "xlnet"
        self.vocabulary_size = 0 if table is None else len(table)

    def origin(self, values: torch.Tensor) -> torch.Tensor:
        return self._lookups[0](values)

    def at(self, points: torch.Tensor, values: torch.Tensor, named: Named) -> Any:
        moves = [(points - self.origin(values)) * named[MASK][..., None]]

        def add_move(layer: nn.Module, arguments: tuple, embedded: torch.Tensor) -> torch.Tensor:
            if not moves:
                return embedded
            move = moves.pop()
            if self._time_first or len(embedded) != len(move):
                return embedded + move.transpose(0, 1)
            added = embedded.shape[1] - move.shape[1]  # Longformer pads to its window
            return embedded + nn.functional.pad(move, (0, 0, 0, added))

        with ExitStack() as hooks:
            for layer in self._lookups:
                hooks.enter_context(layer.register_forward_hook(add_move))
            return self(values, named)


def _words_layer(model: Any) -> nn.Module:
    try:
        return model.get_input_embeddings()
    except NotImplementedError:  # CANINE hashes characters, and has no one table
        return next(layer for name, layer in model.named_modules() if name.endswith("embeddings"))
