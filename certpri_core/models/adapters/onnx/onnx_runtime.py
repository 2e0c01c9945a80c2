"""Runs a graph in ONNX Runtime, whose results a conversion must match."""

from pathlib import Path
from typing import Any

import numpy as np
import torch

ARRAY_TYPES = {
    "tensor(float)": np.float32,
    "tensor(double)": np.float64,
    "tensor(float16)": np.float16,
    "tensor(int64)": np.int64,
    "tensor(int32)": np.int32,
}
ERRORS_ONLY = 4  # ONNX Runtime would also print each failure that is reported here


class Runtime:
    def __init__(self, path: Path) -> None:
        import onnxruntime

        settings = onnxruntime.SessionOptions()
        settings.log_severity_level = ERRORS_ONLY
        settings.intra_op_num_threads = torch.get_num_threads()
        # Spinning threads would compete with PyTorch's.
        settings.add_session_config_entry("session.intra_op.allow_spinning", "0")
        self._session = onnxruntime.InferenceSession(path, settings, ["CPUExecutionProvider"])
        self.inputs, self.outputs = self._session.get_inputs(), self._session.get_outputs()

    def __call__(self, *tensors: torch.Tensor) -> Any:
        if len(tensors) != len(self.inputs):
            raise TypeError(f"it takes {', '.join(given.name for given in self.inputs)}")
        feed = {
            given.name: tensor.numpy(force=True).astype(ARRAY_TYPES[given.type], copy=False)
            for given, tensor in zip(self.inputs, tensors, strict=True)
        }
        results = self.run(feed)
        return results if len(results) > 1 else results[self.outputs[0].name]

    def run(self, feed: dict[str, np.ndarray]) -> dict[str, Any]:
        names = [output.name for output in self.outputs]
        return dict(zip(names, self._session.run(None, feed), strict=True))
