"""Finds the weights in a checkpoint, and matches them to an architecture."""

from collections.abc import Iterator, Mapping
from typing import Any

import torch
from torch import nn

from certpri_core.utils.phrases import shape_text

State = dict[str, torch.Tensor]
USUAL_KEYS = ("state_dict", "model_state_dict", "model", "net", "network", "weights", "model_state")
WRAPPERS = ("module", "_orig_mod")
LISTED = 3


def states_in(content: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each state dict or whole module with its key path, those under the usual keys first."""
    if isinstance(content, nn.Module):
        yield path, content
    if not isinstance(content, Mapping):
        return
    named = {key: value for key, value in content.items() if isinstance(key, str)}
    tensors = {key: value for key, value in named.items() if isinstance(value, torch.Tensor)}
    for key in [key for key in USUAL_KEYS if key in content]:
        yield from states_in(content[key], f"{path}/{key}")
    if any(tensor.ndim > 1 for tensor in tensors.values()):
        yield path, tensors
    for key, value in content.items():
        if key not in USUAL_KEYS and "optim" not in str(key):
            yield from states_in(value, f"{path}/{key}")


def plain_key(key: str) -> str:
    """Remove what DataParallel and torch.compile add to a key."""
    return ".".join(part for part in key.split(".") if part not in WRAPPERS)


def strip_prefix(state: State, key: str) -> State:
    """Return the weights under the prefix at which `key` is found, such as `model.`, without it."""
    state = {plain_key(name): value for name, value in state.items()}
    matches = [found for found in state if found == key or found.endswith(f".{key}")]
    prefix = min(matches, key=len, default=key).removesuffix(key)
    return {name.removeprefix(prefix): state[name] for name in state if name.startswith(prefix)}


def load_state(module: nn.Module, state: State) -> str | None:
    """Load every weight, or else load none and say what does not fit."""
    loaded = module.state_dict()  # keeps the layers' version numbers, which some of them read
    own = {plain_key(key): (key, value) for key, value in loaded.items() if torch.is_tensor(value)}
    state = strip_prefix(state, next(iter(own), ""))
    state = _with_tied(state, own)
    counted = ("num_batches_tracked",)  # older files lack it, and evaluation never reads it
    missing = [key for key in own if key not in state and not key.endswith(counted)]
    extra = [key for key in state if key not in own and not key.endswith(counted)]
    extra = [key for key in extra if not key.startswith(("criterion.", "loss"))]
    misshapen = [
        f"{key} is {shape_text(state[key].shape)}, not {shape_text(value.shape)}"
        for key, (_, value) in own.items()
        if key in state and not nn.parameter.is_lazy(value) and state[key].shape != value.shape
    ]
    kinds = {"missing keys": missing, "unexpected keys": extra, "other shapes": misshapen}
    if any(kinds.values()):
        return "; ".join(f"{kind}: {_some(keys)}" for kind, keys in kinds.items() if keys)
    loaded.update({key: state[name] for name, (key, _) in own.items() if name in state})
    module.load_state_dict(loaded)
    return None


def _with_tied(state: State, own: dict[str, tuple[str, torch.Tensor]]) -> State:
    """Restore tied weights, since safetensors stores a shared tensor only once."""
    real = {
        name: (value.data_ptr(), value.shape)
        for name, (_, value) in own.items()
        if not nn.parameter.is_lazy(value) and value.data_ptr()
    }
    stored = {place: state[name] for name, place in real.items() if name in state}
    return {name: stored[place] for name, place in real.items() if place in stored} | state


def _some(keys: list[str]) -> str:
    more = f" and {len(keys) - LISTED} more" if len(keys) > LISTED else ""
    return ", ".join(keys[:LISTED]) + more
