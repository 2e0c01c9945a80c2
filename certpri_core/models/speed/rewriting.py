"""Rewrites of a recorded graph that keep its values and save memory traffic."""

import operator
from typing import Any

import torch
from torch import fx
from torch.nn.utils.fusion import fuse_conv_bn_weights

from certpri_core.models.speed.recording import add_weight, weight_of

aten = torch.ops.aten
CONVOLUTION = aten.convolution.default
RELUS = (aten.relu.default, aten.relu_.default)
# Each takes input, weight, bias, mean, variance, training, momentum and epsilon.
BATCH_NORMS = (aten.native_batch_norm.default, aten.cudnn_batch_norm.default)
# Their results are new tensors, which their own gradients do not read.
OVERWRITABLE = (CONVOLUTION, aten.addmm.default, aten.add.Tensor)


def rewrite(graph: fx.Graph) -> list[str]:
    """Returns what was done, for people."""
    _normalise(graph)
    folded = [node for node in _calls(graph, *BATCH_NORMS) if _fold_batch_norm(node)]
    graph.eliminate_dead_code()
    for node in _calls(graph, *RELUS):
        _pool_first(node)
    moved = [node for node in _calls(graph, CONVOLUTION) if _channels_last(node)]
    for node in _calls(graph, aten.relu.default, aten.add.Tensor):
        _in_place(node)
    done = {"batch norm folded": folded, "channels last": moved}
    return [name for name, nodes in done.items() if nodes]


def _calls(graph: fx.Graph, *targets: Any) -> list[Any]:
    return [node for node in graph.nodes if node.target in targets]


def _only_user(node: fx.Node) -> Any:
    return next(iter(node.users)) if len(node.users) == 1 else None


def _first_result(node: fx.Node) -> Any:
    """Of an operation with several results, if it is the only one in use."""
    user = _only_user(node)
    return user if user and user.target is operator.getitem and user.args[1] == 0 else None


def _normalise(graph: fx.Graph) -> None:
    for node in _calls(graph, aten._convolution.default):
        node.target, node.args = CONVOLUTION, node.args[:9]
    for node in _calls(graph, aten._native_batch_norm_legit_no_training.default):
        node.target, node.args = BATCH_NORMS[0], (*node.args[:5], False, *node.args[5:])
    for node in _calls(graph, aten.view.default, aten._unsafe_view.default):
        node.target = aten.reshape.default  # a view depends on the memory layout


def _fold_batch_norm(norm: Any) -> bool:
    source, scale, shift, mean, variance, training, _, epsilon = norm.args
    result = _first_result(norm)
    if training or not result or source.target is not CONVOLUTION or not _only_user(source):
        return False
    given = (*source.args[1:3], mean, variance, scale, shift)
    if source.args[6] or any(node is not None and weight_of(node) is None for node in given):
        return False  # it is transposed, or its weights are computed
    values: list[Any] = [weight_of(node) for node in given]
    with source.graph.inserting_before(source):
        for at, fused in enumerate(fuse_conv_bn_weights(*values[:4], epsilon, *values[4:]), 1):
            source.update_arg(at, add_weight(source.graph, fused))
    result.replace_all_uses_with(source)
    return True


def _pool_first(relu: Any) -> None:
    """ReLU and max pooling commute, and after pooling there are fewer values."""
    source, pool = relu.args[0], _only_user(relu)
    if not (pool and pool.target is aten.max_pool2d_with_indices.default and _only_user(source)):
        return
    if pooled := _first_result(pool):
        pool.update_arg(0, source)
        pooled.replace_all_uses_with(relu)
        pooled.append(relu)
        relu.target, relu.args = aten.relu_.default, (pooled,)


def _channels_last(convolution: Any) -> bool:
    """A convolution takes the layout of its weights, and hands it on to the layers after it."""
    weight = weight_of(convolution.args[1])
    if weight is None or weight.ndim != 4:
        return False
    laid_out = torch.empty_like(weight, memory_format=torch.channels_last).copy_(weight)
    with convolution.graph.inserting_before(convolution):
        convolution.update_arg(1, add_weight(convolution.graph, laid_out))
    return True


def _in_place(node: Any) -> None:
    source = node.args[0]
    fresh = source.target in (*OVERWRITABLE, aten.add_.Tensor) and source.meta.get(
        "fresh", source.target in OVERWRITABLE
    )
    alike = all(
        source.meta.get(key) == node.meta.get(key) for key in ("shape", "dtype", "from_input")
    )
    if fresh and alike and _only_user(source):
        node.target = aten.relu_.default if node.target is aten.relu.default else aten.add_.Tensor
        node.meta["fresh"] = True
