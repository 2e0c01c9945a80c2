"""Models that are Python objects: modules, estimators and plain functions."""

import copy
import io
from typing import Any

import torch
from torch import nn

from certpri_core.datasets.shared_types import InputHint
from certpri_core.errors import InputError
from certpri_core.models.adapters.callables import ArrayCall, from_callable
from certpri_core.models.adapters.device_placement import settle_precision
from certpri_core.models.adapters.huggingface.transformers_models import from_pipeline, is_pipeline
from certpri_core.models.adapters.keras_models import from_keras, is_keras
from certpri_core.models.adapters.signatures import with_signature
from certpri_core.models.adapters.torch_export import from_graph, from_program, program_bytes
from certpri_core.models.adapters.torchscript import from_script
from certpri_core.models.model import Model
from certpri_core.models.model_errors import blamed


def private_copy(source: Any) -> Any:
    """A copy that may be frozen, moved and edited. Other callables are only ever called."""
    source = _unwrapped(source)
    if isinstance(source, torch.jit.ScriptModule):  # a deep copy would share its compiled code
        return torch.jit.load(io.BytesIO(source.save_to_buffer()), map_location="cpu")
    if isinstance(source, torch.export.ExportedProgram):  # a deep copy renames its inputs
        return torch.export.load(io.BytesIO(program_bytes(source)))
    if not isinstance(source, nn.Module) or is_keras(source):
        return source
    # deepcopy refuses tensors with a history, which weight_norm and cached activations leave.
    memo = {
        id(value): value.detach().clone()
        for part in source.modules()
        for value in vars(part).values()
        if isinstance(value, torch.Tensor) and not value.is_leaf
    }
    with blamed("The model cannot be copied", "Remove that attribute, or export it as .pt2."):
        return copy.deepcopy(source, memo)


def from_object(source: Any) -> Model:
    """Takes `source` over, and may change it."""
    if is_keras(source):
        return from_keras(source)
    if is_pipeline(source):
        return from_pipeline(source, from_module(private_copy(source.model)))
    if isinstance(source, torch.export.ExportedProgram):
        return from_program(source)
    if isinstance(source, torch.jit.ScriptModule):
        return from_script(source)
    if isinstance(source, torch.fx.GraphModule) and hasattr(source, "range_constraints"):
        return from_graph(source)
    if isinstance(source, nn.Module):
        return from_module(source)
    if callable(source) or hasattr(source, "predict"):
        model = from_callable(source)
        if not isinstance(model.call, ArrayCall):
            return model
        return with_signature(model, source if callable(source) else source.predict)
    raise InputError(
        f"A {type(source).__name__} is not a model. Give a torch.nn.Module, a scikit-learn "
        "estimator, a function or the path of a model file."
    )


def from_module(module: nn.Module, description: str = "PyTorch module") -> Model:
    module = _unwrapped(module)
    module.eval()
    for part in module.modules():
        part.training = False  # also where the user's own train() keeps a layer training
    model = Model(module, description, _hint(module), dtype=settle_precision(module))
    return with_signature(model, module.forward)


def _unwrapped(module: Any) -> Any:
    if isinstance(module, nn.DataParallel | nn.parallel.DistributedDataParallel):
        return _unwrapped(module.module)
    compiled = getattr(module, "_orig_mod", None)
    return module if compiled is None else _unwrapped(compiled)


def _hint(module: nn.Module) -> InputHint:
    """Layers are usually declared in the order in which they run."""
    first = next((part for part in module.modules() if list(part.parameters(False))), None)
    if isinstance(first, nn.Conv2d):
        return InputHint(shape=(first.in_channels, None, None))
    standard = all(type(part).__module__.startswith("torch.nn.") for part in module.modules())
    if isinstance(first, nn.Linear) and standard:  # a user's own code may apply it at each step
        return InputHint(shape=(first.in_features,) if first.in_features else None)
    return InputHint(tokens=isinstance(first, nn.Embedding | nn.EmbeddingBag))
