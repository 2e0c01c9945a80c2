"""Loads Keras 3 models, which are PyTorch modules on Keras's torch backend."""

import copy
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch

from certpri_core.datasets.shared_types import InputHint
from certpri_core.errors import InputError
from certpri_core.models.model import Model
from certpri_core.models.model_errors import require_trust

KERAS_ENDINGS = (".keras", ".h5")
OWN_SCALING = (
    "The model scales pixels itself, so it gets them from 0 to 255 unless a preset is set."
)
_BY_ONNX = "Save it with model.export('model.onnx', format='onnx'), and give that file."
_PIXEL_MEAN = 20  # a normalisation that subtracts more than this was fitted on 0 to 255


class _NeverTraining(torch.nn.Module):
    """Keras takes its mode from the call, and ignores `eval()`."""

    def __init__(self, model: Any) -> None:
        super().__init__()
        self.model = model

    def forward(self, values: torch.Tensor) -> Any:
        import keras

        with keras.device(str(values.device)):
            return self.model(values, training=False)


def is_keras(source: Any) -> bool:
    return any(kind.__module__.startswith(("keras.", "tf_keras.")) for kind in type(source).__mro__)


def load_keras(path: Path, trusted: bool) -> Model:
    require_trust(path.name, "is a Keras file, which may name any Python function", trusted)
    os.environ.setdefault("KERAS_BACKEND", "torch")
    try:
        import keras
    except ImportError as error:
        raise InputError(
            f"{path.name} needs Keras 3: pip install '.[keras]'. Or: {_BY_ONNX}"
        ) from error
    return from_keras(keras.saving.load_model(path, compile=False))


def from_keras(source: Any) -> Model:
    """Adapt a copy of the model, which Keras makes through its own format."""
    if not isinstance(source, torch.nn.Module):
        raise InputError(f"This Keras model does not run on the torch backend. {_BY_ONNX}")
    shape = getattr(source, "input_shape", None)
    if isinstance(shape, list | dict):
        raise InputError(f"This Keras model takes {len(shape)} inputs. {_BY_ONNX}")
    import keras

    classes = {type(layer).__name__: type(layer) for layer in source.modules()}
    with keras.saving.custom_object_scope(classes):
        own = copy.deepcopy(source)
    layers = list(_layers(own))
    scales = _scales_pixels(layers) and len(shape or ()) in (0, 3, 4)
    weighted = next((layer for layer in layers if layer.weights), None)
    tokens = type(weighted).__name__ == "Embedding"
    preset = "0-255" if scales else None
    hint = InputHint(tuple(shape[1:]) if shape else None, tokens=tokens, preset=preset)
    notes = [OWN_SCALING] if scales else []
    return Model(_NeverTraining(own), "Keras", hint, notes, exact_shape=bool(shape))


def _layers(layer: Any) -> Iterator[Any]:
    for inner in getattr(layer, "layers", ()):
        yield from _layers(inner) if hasattr(inner, "layers") else [inner]


def _scales_pixels(layers: list[Any]) -> bool:
    """Return whether a layer before the first weights expects values up to 255."""
    for layer in layers:
        kind = type(layer).__name__
        if kind == "Rescaling":
            return bool(np.max(layer.scale) < 1 / 100)
        if kind == "Normalization":
            return float(torch.as_tensor(layer.mean).max()) > _PIXEL_MEAN
        if layer.trainable_weights:
            break
    return False
