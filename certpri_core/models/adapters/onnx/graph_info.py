"""Reads from an ONNX graph how its inputs are scaled and what its classes are named."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import onnx
from onnx import helper, numpy_helper

_RESHAPING = {"Reshape", "Squeeze", "Unsqueeze", "Expand", "Transpose"}
_RESHAPING |= {"Cast", "CastLike", "Identity"}
_KEEPING_PIXELS = _RESHAPING | {"Resize", "Pad", "Slice", "Gather", "Concat", "Split", "Flatten"}
_LABELS = ("classlabels_strings", "classlabels_int64s", "classlabels_ints")
_PIXEL_MEAN = 20  # a graph that subtracts more than this from its input was made for 0 to 255
_PIXEL_DIVISOR = 100


def attributes_of(node: onnx.NodeProto) -> dict[str, Any]:
    return {given.name: helper.get_attribute_value(given) for given in node.attribute}


def texts_of(values: Any) -> list[Any]:
    return [value.decode() if isinstance(value, bytes) else value for value in values]


class GraphInfo:
    def __init__(self, graph: onnx.GraphProto) -> None:
        self.nodes = list(graph.node)
        self._stored = {tensor.name: tensor for tensor in graph.initializer}
        self._producers = {name: node for node in self.nodes for name in node.output}

    def consumers(
        self, name: str, passes: Callable[[onnx.NodeProto], bool]
    ) -> Iterator[onnx.NodeProto]:
        """Yield the nodes that read a value, following it through the nodes that pass it on."""
        reached = {name}
        for node in self.nodes:  # they are in the order in which they run
            if reached.intersection(node.input):
                yield node
                reached.update(node.output if passes(node) else ())

    def producer(self, name: str) -> tuple[str, onnx.NodeProto | None]:
        """Return the value's name before any reshaping, and the node that makes it."""
        node = self._producers.get(name)
        return self.producer(node.input[0]) if node and node.op_type in _RESHAPING else (name, node)

    def constant(self, name: str) -> np.ndarray | None:
        name, node = self.producer(name)
        value = self._stored.get(name)
        if node and node.op_type == "Constant":
            (value,) = attributes_of(node).values()
        if not isinstance(value, onnx.TensorProto):
            return None if value is None else np.asarray(value)
        return None if value.external_data else numpy_helper.to_array(value)

    def scales_pixels(self, name: str) -> bool:
        """Return whether the first arithmetic on an input is made for values up to 255."""
        for node in self.consumers(name, lambda node: node.op_type in _KEEPING_PIXELS):
            if node.op_type not in ("Mul", "Div", "Sub", "Add"):
                continue
            for value in map(self.constant, node.input):
                if value is not None and value.dtype.kind == "f" and value.size:
                    size = float(np.abs(value).mean())
                    limit = _PIXEL_MEAN if node.op_type in ("Sub", "Add") else _PIXEL_DIVISOR
                    return 0 < size < 1 / limit if node.op_type == "Mul" else size > limit
        return False

    def classes(self, outputs: list[str]) -> list[Any] | None:
        """Return the class labels, as skl2onnx and similar converters store them."""
        nodes = [node for name in outputs if (node := self.producer(name)[1])]
        for node in sorted(nodes, key=lambda node: node.op_type != "ZipMap"):
            given = attributes_of(node)
            if key := next((key for key in _LABELS if key in given), None):
                return texts_of(given[key])
            is_lookup = node.op_type == "ArrayFeatureExtractor"
            if is_lookup and (listed := self.constant(node.input[0])) is not None:
                return texts_of(listed.ravel().tolist())
        return None
