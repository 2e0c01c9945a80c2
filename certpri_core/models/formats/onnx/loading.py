"""Loading an ONNX file as a converted model, with ONNX Runtime as its reference."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from certpri_core.datasets.base import InputHint
from certpri_core.errors import InputError
from certpri_core.models.failures import cause_of
from certpri_core.models.files import read_onnx
from certpri_core.models.model import Model

ARRAY_TYPES = {
    "tensor(float)": np.float32,
    "tensor(double)": np.float64,
    "tensor(float16)": np.float16,
    "tensor(int64)": np.int64,
    "tensor(int32)": np.int32,
}
TOLERANCE = 1e-3  # of an input's largest logit
LOGIT_SCALE = 10  # taken for that, where only probabilities can be seen
ROUNDING, SMALLEST = 1e-6, 1e-30  # of float32 probabilities
ERRORS_ONLY = 4  # ONNX Runtime would also print each failure that is reported here


def unconverted_note(error: BaseException) -> str:
    cause = cause_of(error.__cause__ or error)
    return f"Converting to PyTorch failed ({cause}), so ONNX Runtime scores it as a black box."


def check_conversion(converted: torch.Tensor, original: torch.Tensor, kind: str) -> None:
    """Compare each input's logits, since sure probabilities agree whatever lies behind them."""
    if converted.shape == original.shape:
        found, expected = (outputs.detach().cpu().double() for outputs in (converted, original))
        if kind in ("probabilities", "sigmoid"):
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
    """The caller has checked, with `model_files`, that external data lies beside the file."""
    import onnx

    from certpri_core.models.formats.onnx.graph import OnnxModule

    proto = read_onnx(path)
    runtime = _Runtime(path)
    first = runtime.inputs[0]
    batch, *shape = [size if isinstance(size, int) else None for size in first.shape] or [None]
    original = Model(
        runtime,
        "ONNX, run by ONNX Runtime",
        InputHint(tuple(shape) if first.shape else None, tokens="int" in first.type),
        fixed_batch=batch,
        further_arguments=tuple(given.name for given in runtime.inputs[1:]),
        exact_shape=bool(first.shape),
        dtype=torch.float64 if first.type == "tensor(double)" else torch.float32,
    )
    if black_box and not original.hint.tokens:  # texts move at the embeddings, even so
        return original
    try:
        onnx.load_external_data_for_model(proto, str(path.parent))
        module = OnnxModule(proto)
    except Exception as error:
        return replace(original, notes=[unconverted_note(error)])
    return replace(original, call=module, description="ONNX", notes=[], reference=original)


class _Runtime:
    def __init__(self, path: Path) -> None:
        import onnxruntime

        settings = onnxruntime.SessionOptions()
        settings.log_severity_level = ERRORS_ONLY
        settings.intra_op_num_threads = torch.get_num_threads()
        # Spinning threads would compete with PyTorch's.
        settings.add_session_config_entry("session.intra_op.allow_spinning", "0")
        self._session = onnxruntime.InferenceSession(path, settings, ["CPUExecutionProvider"])
        self.inputs = self._session.get_inputs()
        self._outputs = [output.name for output in self._session.get_outputs()]
        if not self.inputs or any(given.type not in ARRAY_TYPES for given in self.inputs):
            taken = ", ".join(f"{given.name} ({given.type})" for given in self.inputs) or "nothing"
            raise InputError(f"{path.name} takes {taken}. Export it to take floats or token ids.")

    def __call__(self, *tensors: torch.Tensor) -> Any:
        if len(tensors) != len(self.inputs):
            raise TypeError(f"it takes {', '.join(given.name for given in self.inputs)}")
        feed = {
            given.name: tensor.numpy(force=True).astype(ARRAY_TYPES[given.type], copy=False)
            for given, tensor in zip(self.inputs, tensors, strict=True)
        }
        results = [_as_array(result) for result in self._session.run(None, feed)]
        return results[0] if len(results) == 1 else dict(zip(self._outputs, results, strict=True))


def _as_array(result: Any) -> Any:
    """scikit-learn's converter returns a dict of class probabilities for each input."""
    if isinstance(result, list) and result and isinstance(result[0], dict):
        return np.array([list(row.values()) for row in result], np.float32)
    return result
