"""The further arguments of a text model that follow from the ids' padding."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import torch

from certpri_core.models.model import Model

# By a part of the argument's name. Each is given which tokens are real.
DERIVED: dict[str, Callable[[torch.Tensor], torch.Tensor]] = {
    "padding_mask": lambda real: ~real,
    "mask": lambda real: real.long(),
    "len": lambda real: real.sum(dim=1).clamp(min=1),
    "token_type": lambda real: torch.zeros_like(real, dtype=torch.int64),
}


def with_padding_arguments(model: Model, pad_id: int) -> tuple[Model, list[str]]:
    """The model as a function of the ids alone, and a note if that took anything."""
    model, names = replace(model, pad_id=pad_id), model.further_arguments
    if model.hint.takes_mapping and not model.exact_shape:
        return _with_batch(model, pad_id)
    parts = [part for name in names for part in [p for p in DERIVED if p in name][:1]]
    if not names or len(parts) < len(names):
        return model, []

    def call(ids: torch.Tensor) -> Any:
        return model.call(ids, *(DERIVED[part](ids != pad_id) for part in parts))

    note = f"The model is also given {' and '.join(names)}, taking id {pad_id} as padding."
    return replace(model, call=call, further_arguments=()), [note]


def _with_batch(model: Model, pad_id: int) -> tuple[Model, list[str]]:
    """For a module that takes what a tokenizer returns."""

    def call(ids: torch.Tensor) -> Any:
        batch = {"input_ids": ids, "attention_mask": (ids != pad_id).long()}
        return model.call(**batch) if model.takes_keywords else model.call(batch)

    note = f"The model is given input_ids and attention_mask, taking id {pad_id} as padding."
    return replace(model, call=call), [note]
