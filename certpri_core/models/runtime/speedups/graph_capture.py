"""Recording a model of any format as one graph of ATen operations, for any batch size."""

import operator
from typing import Any

import torch
from torch import fx
from torch.overrides import TorchFunctionMode

from certpri_core.models.tensors.batches import Forward, cycled
from certpri_core.models.tensors.operation_hooks import OperationHook, tensors_in

aten = torch.ops.aten
DEPENDS_ON_VALUES = {torch.Tag.data_dependent_output, torch.Tag.dynamic_output_shape}
LEAVES_PYTORCH = ("tolist", "numpy", "__array__", "__dlpack__")
# These trust their callers' shapes, so a wrong guess would crash the process.
UNCHECKED_KERNELS = ("rnn", "lstm", "gru", "attention", "transformer", "group_norm", "mkldnn")
RESHAPES = (aten.view.default, aten._unsafe_view.default, aten.expand.default)


class NotRecordableError(Exception):
    """A recording would hold for the recorded inputs only."""


def weight_of(node: Any) -> torch.Tensor | None:
    return node.meta.get("weight") if isinstance(node, fx.Node) else None


def add_weight(graph: fx.Graph, value: torch.Tensor) -> fx.Node:
    node = graph.create_node("get_attr", "weight")
    node.meta |= {"weight": value, "shape": value.shape}
    return node


def as_function(graph: fx.Graph) -> Forward:
    graph.eliminate_dead_code()
    weights = {}
    for node in graph.find_nodes(op="get_attr"):
        node.target = node.name
        weights[node.name] = weight_of(node).detach()  # type: ignore[union-attr]
    return fx.GraphModule(weights, graph).forward


def record(head: Forward, example: torch.Tensor, group: int | None) -> fx.Graph:
    """Record a run. The caller must check that the graph holds for other inputs and sizes."""
    if group is not None:
        graph = _Recorder(head, example.clone()).graph
        _guess_sizes(graph, group)
        return graph
    small, large = (_Recorder(head, cycled(example, count)).graph for count in (2, 3))
    _learn_sizes(small, large)
    return small


class _Recorder(TorchFunctionMode):
    def __init__(self, head: Forward, example: torch.Tensor) -> None:
        super().__init__()
        self.graph = fx.Graph()
        self._nodes: dict[int, tuple[fx.Node, torch.Tensor]] = {}  # keeps the ids in use
        self._views: list[tuple[fx.Node, torch.Tensor, int]] = []  # with each source's version
        given, version = self.graph.placeholder("inputs"), example._version
        copy = self.graph.call_function(aten.clone.default, (given,))
        self._track(example, copy, from_input=True)
        with torch.no_grad(), self, OperationHook(self._add):
            result = head(example)
        self.graph.output(self._node(result))
        if example._version == version:  # the model did not write into its input
            given.meta = copy.meta
            copy.replace_all_uses_with(given)
        for view, source, then in self._views:
            view.meta["written_later"] = source._version != then
        self.graph.eliminate_dead_code()
        self._nodes, self._views = {}, []

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if getattr(func, "__name__", "") in LEAVES_PYTORCH and self._from_input(args):
            raise NotRecordableError
        return func(*args, **(kwargs or {}))

    def _from_input(self, values: Any) -> bool:
        known = (self._nodes.get(id(tensor)) for tensor in tensors_in(values))
        return any(entry and entry[0].meta.get("from_input") for entry in known)

    def _add(self, operation: Any, args: tuple, kwargs: dict) -> Any:
        from_input = self._from_input([*args, *kwargs.values()])
        if from_input and _depends_on_values(operation, args):
            raise NotRecordableError
        result = operation(*args, **kwargs)
        if operation is aten.lift_fresh.default:  # a literal, which the model may then write into
            args, operation = (args[0].clone(),), aten.clone.default
        as_nodes = fx.node.map_aggregate((args, kwargs), self._node)
        node = self.graph.call_function(operation, *as_nodes)
        self._track(result, node, from_input)
        if operation is aten.view.default and from_input:
            self._views.append((node, args[0], args[0]._version))
        return result

    def _track(self, result: Any, node: fx.Node, from_input: bool) -> None:
        if isinstance(result, torch.Tensor):
            node.meta |= {"from_input": from_input, "shape": result.shape, "dtype": result.dtype}
            self._nodes[id(result)] = node, result
        elif isinstance(result, tuple | list):
            for at, item in enumerate(result):
                part = self.graph.call_function(operator.getitem, (node, at))
                self._track(item, part, from_input)

    def _node(self, value: Any) -> Any:
        if not isinstance(value, torch.Tensor):
            return value
        if id(value) not in self._nodes:
            self._nodes[id(value)] = add_weight(self.graph, value), value
        return self._nodes[id(value)][0]


def _depends_on_values(operation: Any, args: tuple) -> bool:
    if operation is aten.index.Tensor:
        return any(index.dtype == torch.bool for index in tensors_in(args[1]))
    return bool(DEPENDS_ON_VALUES & set(operation.tags))


def _batch_times(node: fx.Node, factor: int, offset: int = 0) -> fx.Node:
    """Insert a node, just before `node`, whose value is batch size × factor + offset."""
    graph = node.graph
    with graph.inserting_before(node):
        size = graph.call_method("size", (graph.find_nodes(op="placeholder")[0], 0))
        scaled = graph.call_function(operator.mul, (size, factor))
        return graph.call_function(operator.add, (scaled, offset))


def _learn_sizes(small: fx.Graph, large: fx.Graph) -> None:
    """Whole numbers that differ between batches of 2 and of 3 follow the batch size."""

    def merged(node: fx.Node, first: Any, second: Any) -> Any:
        if isinstance(first, tuple | list):
            return [merged(node, *pair) for pair in zip(first, second, strict=True)]
        if isinstance(first, fx.Node) and first.name == second.name:
            return first
        if type(first) is int and first != second:
            return _batch_times(node, second - first, 3 * first - 2 * second)
        if first != second:
            raise NotRecordableError
        return first

    for node, twin in list(zip(small.nodes, large.nodes, strict=True)):
        mine, theirs = weight_of(node), weight_of(twin)
        if node.target != twin.target or not (mine is theirs or torch.equal(mine, theirs)):  # type: ignore[arg-type]
            raise NotRecordableError
        node.args = tuple(merged(node, node.args, twin.args))


def _guess_sizes(graph: fx.Graph, group: int) -> None:
    """A model that takes one batch size most likely has it first in each shape."""
    for node in list(graph.nodes):
        if node.target is aten.mkldnn_rnn_layer.default:
            _free_recurrent_layer(node)
        elif any(word in str(node.target) for word in UNCHECKED_KERNELS):
            raise NotRecordableError
        elif node.target in RESHAPES and node.meta["from_input"] and node.args[1]:
            first, *rest = node.args[1]
            if first > 0 and first % group == 0:
                node.update_arg(1, [_batch_times(node, first // group), *rest])


def _free_recurrent_layer(layer: fx.Node) -> None:
    with layer.graph.inserting_before(layer):  # a batch of one needed no copy
        layer.update_arg(0, layer.graph.call_method("contiguous", (layer.args[0],)))
    for at in (5, 6):  # the hidden state and the cell
        state: Any = layer.args[at]
        if state.meta.get("from_input"):
            raise NotRecordableError
        with layer.graph.inserting_before(layer):
            layer.update_arg(at, layer.graph.call_function(state_for, (layer.args[0], state)))


def state_for(steps: torch.Tensor, state: torch.Tensor) -> torch.Tensor:
    return state[:1].repeat(steps.shape[1], 1)
