"""Loads an ONNX file as a converted model, with ONNX Runtime as its reference."""

from dataclasses import replace
from pathlib import Path

import torch

from certpri_core.datasets.shared_types import InputHint
from certpri_core.errors import InputError
from certpri_core.models.adapters.keras_models import OWN_SCALING
from certpri_core.models.adapters.onnx.onnx_runtime import ARRAY_TYPES, Runtime
from certpri_core.models.model import Model
from certpri_core.models.model_errors import cause_of
from certpri_core.models.model_files import read_onnx
from certpri_core.models.tensors.logits import SQUASHED

TOLERANCE = 1e-3  # of an input's largest logit
LOGIT_SCALE = 10  # taken for that, where only probabilities can be seen
ROUNDING, SMALLEST = 1e-6, 1e-30  # of float32 probabilities


def unconverted_note(error: BaseException) -> str:
    cause = cause_of(error.__cause__ or error)
    return f"Converting to PyTorch failed ({cause}), so ONNX Runtime scores it as a black box."


def check_conversion(converted: torch.Tensor, original: torch.Tensor, kind: str) -> None:
    """Compare each input's logits, since sure probabilities agree whatever lies behind them."""
    if converted.shape == original.shape:
        found, expected = (outputs.detach().cpu().double() for outputs in (converted, original))
        if kind in SQUASHED:
            slack = TOLERANCE * torch.minimum(expected, 1 - expected).abs() * LOGIT_SCALE
            slack += ROUNDING * (expected if kind == "probabilities" else 1) + SMALLEST
        else:
            sizes = expected.nan_to_num(0, 0, 0).abs().amax(dim=1, keepdim=True)
            slack = TOLERANCE * torch.maximum(sizes, sizes.median())
        slack *= 5 if converted.is_cuda else 1  # convolutions there default to TF32
        same = (found == expected) | (found.isnan() & expected.isnan())
        if (same | ((found - expected).abs() <= slack)).all():
            return
    raise ValueError("its outputs differ")


def load_onnx(path: Path, *, black_box: bool) -> Model:
    """Load a file whose external data `model_parts` has already found to lie beside it."""
    import onnx

    from certpri_core.models.adapters.onnx import sklearn_graphs
    from certpri_core.models.adapters.onnx.graph_info import GraphInfo
    from certpri_core.models.adapters.onnx.torch_converter import OnnxModule

    proto = read_onnx(path)
    runtime, graph = Runtime(path), GraphInfo(proto.graph)
    if runtime.inputs and sklearn_graphs.is_tabular(proto, runtime):
        return sklearn_graphs.tabular_model(graph, runtime)
    if not runtime.inputs or any(given.type not in ARRAY_TYPES for given in runtime.inputs):
        taken = ", ".join(f"{given.name} ({given.type})" for given in runtime.inputs) or "nothing"
        raise InputError(f"{path.name} takes {taken}. Export it to take floats or token ids.")
    first = runtime.inputs[0]
    scales = len(first.shape) in (3, 4) and graph.scales_pixels(first.name)
    batch, *shape = [size if isinstance(size, int) else None for size in first.shape] or [None]
    tokens, preset = "int" in first.type, "0-255" if scales else None
    original = Model(
        runtime,
        "ONNX, run by ONNX Runtime",
        InputHint(tuple(shape) if first.shape else None, tokens=tokens, preset=preset),
        [OWN_SCALING] if scales else [],
        fixed_batch=batch,
        further_arguments=tuple(given.name for given in runtime.inputs[1:]),
        exact_shape=bool(first.shape),
        dtype=torch.float64 if first.type == "tensor(double)" else torch.float32,
    )
    # Only a converted graph shows which columns are codes. The fallback moves no whole number.
    has_codes = sklearn_graphs.casts_columns(graph, runtime)
    fallback = sklearn_graphs.tabular_model(graph, runtime) if has_codes else original
    if black_box and not original.hint.tokens:  # texts move at the embeddings, even so
        return fallback
    try:
        onnx.load_external_data_for_model(proto, str(path.parent))
        module = OnnxModule(proto)
    except Exception as error:
        return replace(fallback, notes=[unconverted_note(error), *original.notes])
    return replace(original, call=module, description="ONNX", reference=original)
