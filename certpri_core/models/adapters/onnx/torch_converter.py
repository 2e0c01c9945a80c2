"""Converts an ONNX graph to a PyTorch module, which runs its nodes one by one.

The converters on PyPI fail on many files from today's `torch.onnx.export`. This one covers the
operators of common classifiers and regressors, and binding checks it against ONNX Runtime.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import onnx
import onnx.inliner
import torch

from certpri_core.models.adapters.onnx.graph_info import attributes_of, texts_of
from certpri_core.models.adapters.onnx.operators import (
    arithmetic,
    layers,
    recurrent,
    require,
    shapes,
)

OPERATORS = arithmetic.OPERATORS | layers.OPERATORS | recurrent.OPERATORS | shapes.OPERATORS
OLDEST_OPSET = 7  # earlier ones broadcast differently


@dataclass(frozen=True)
class _Step:
    run: Callable[..., Any]
    inputs: list[str]  # an empty name is an input that was left out
    outputs: list[str]
    attributes: dict[str, Any]

    def apply(self, values: dict[str, Any]) -> None:
        given = [values[name] if name else None for name in self.inputs]
        results = self.run(*given, **self.attributes)
        listed = results if isinstance(results, tuple | list) else [results]
        # An optional output that is not made fails where it is read, and so declines the graph.
        values.update(zip(self.outputs, listed, strict=False))


class OnnxModule(torch.nn.Module):
    """Float constants become weights. Integers stay on the host, as they mostly serve as shapes."""

    def __init__(self, proto: onnx.ModelProto) -> None:
        super().__init__()
        graph = (onnx.inliner.inline_local_functions(proto) if proto.functions else proto).graph
        versions = [each.version for each in proto.opset_import if each.domain in ("", "ai.onnx")]
        opset = max(versions, default=0)
        known = {tensor.name: _tensor(tensor) for tensor in graph.initializer}
        self._inputs = [given.name for given in graph.input if given.name not in known]
        self._outputs = [output.name for output in graph.output]
        self._steps = []
        for node in graph.node:
            step = _step(node, opset)
            if all(name in known for name in step.inputs if name):
                step.apply(known)
            else:
                self._steps.append(step)
        last_use = {name: at for at, step in enumerate(self._steps) for name in step.inputs}
        self._spent = [
            {name for name in step.inputs if name and last_use[name] == at} - {*self._outputs}
            for at, step in enumerate(self._steps)
        ]
        used = {name: known[name] for name in (*last_use, *self._outputs) if name in known}
        self._floats = [name for name in used if used[name].is_floating_point()]
        self._integers = {name: used[name] for name in used.keys() - set(self._floats)}
        self.weights = torch.nn.ParameterList(used[name].contiguous() for name in self._floats)

    def forward(self, *tensors: torch.Tensor) -> Any:
        values = self._integers | dict(zip(self._floats, self.weights, strict=True))
        values.update(zip(self._inputs, tensors, strict=True))
        for step, spent in zip(self._steps, self._spent, strict=True):
            step.apply(values)
            for name in spent:
                del values[name]
        results = {name: values[name] for name in self._outputs}
        return results if len(results) > 1 else results[self._outputs[0]]


def _step(node: onnx.NodeProto, opset: int) -> _Step:
    is_standard = node.domain in ("", "ai.onnx") and opset >= OLDEST_OPSET
    require(is_standard and node.op_type in OPERATORS, f"the operator {node.op_type}")
    require(node.op_type != "Resize" or opset >= 11, "Resize before opset 11")
    attributes = {name: _attribute(value) for name, value in attributes_of(node).items()}
    run = OPERATORS[node.op_type]
    handled = [*inspect.signature(run).parameters] if inspect.isfunction(run) else []
    handled += layers.WINDOW if "shared" in handled else ()
    for name in attributes:
        require(name in handled, f"the attribute {name} of {node.op_type}")
    if node.op_type == "Split":
        attributes["num_outputs"] = len(node.output)
    if node.op_type in ("Softmax", "LogSoftmax") and opset < 13:
        attributes = {"axis": 1, "flatten": True} | attributes
    return _Step(run, list(node.input), list(node.output), attributes)


def _attribute(value: Any) -> Any:
    if isinstance(value, onnx.TensorProto):
        return _tensor(value)
    return texts_of(value) if isinstance(value, list) else texts_of([value])[0]


def _tensor(proto: onnx.TensorProto) -> torch.Tensor:
    array = onnx.numpy_helper.to_array(proto)
    return torch.from_numpy(array.astype(np.float32 if array.dtype == np.float16 else array.dtype))
