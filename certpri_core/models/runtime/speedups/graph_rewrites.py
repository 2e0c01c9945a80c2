"""Rewrites of a recorded graph that keep its values and make its gradients faster."""

import operator
from typing import Any

import torch
from torch import fx
from torch.nn.utils.fusion import fuse_conv_bn_weights

from certpri_core.models.runtime.speedups.fused_convolution import (
    RELU,
    FusedConvolution,
    fused_convolution,
)
from certpri_core.models.runtime.speedups.graph_capture import add_weight, weight_of

aten = torch.ops.aten
CONVOLUTION = aten.convolution.default
RELUS = (aten.relu.default, aten.relu_.default)
# Each takes input, weight, bias, mean, variance, training, momentum and epsilon.
BATCH_NORMS = (aten.native_batch_norm.default, aten.cudnn_batch_norm.default)
CLIPS = (aten.hardtanh.default, aten.hardtanh_.default)
SUMS = (aten.add.Tensor, aten.add_.Tensor)


def rewrite(graph: fx.Graph, *, fuse: bool = False) -> list[str]:
    """Rewrite the graph in place, and return what was done, in words for the run's notes."""
    _normalise(graph)
    folded = [node for node in _calls(graph, *BATCH_NORMS) if _fold_batch_norm(node)]
    graph.eliminate_dead_code()
    moved = [node for node in _calls(graph, CONVOLUTION) if _channels_last(node)]
    if fuse and torch.backends.mkldnn.is_available():
        for node in reversed(_calls(graph, CONVOLUTION)):
            _fuse(node)
    for node in _calls(graph, CONVOLUTION):
        _allow_autocast(node)
    done = {"batch norm folded": folded, "channels last": moved}
    return [name for name, nodes in done.items() if nodes]


def _calls(graph: fx.Graph, *targets: Any) -> list[Any]:
    return [node for node in graph.nodes if node.target in targets]


def _only_user(node: fx.Node) -> Any:
    return next(iter(node.users)) if len(node.users) == 1 else None


def _normalise(graph: fx.Graph) -> None:
    for node in _calls(graph, aten._convolution.default):
        node.target, node.args = CONVOLUTION, node.args[:9]
    for node in _calls(graph, aten._native_batch_norm_legit_no_training.default):
        node.target, node.args = BATCH_NORMS[0], (*node.args[:5], False, *node.args[5:])
    for node in _calls(graph, aten.view.default, aten._unsafe_view.default):
        # Another memory layout may need a copy here. A copy would miss a later write, so such a
        # view stays a view, and fails if it cannot be one.
        if not node.meta.get("written_later"):
            node.target = aten.reshape.default


def _fold_batch_norm(norm: Any) -> bool:
    """Fold a batch norm into the weights of the convolution before it, if that is possible."""
    source, scale, shift, mean, variance, training, _, epsilon = norm.args
    result = _only_user(norm)
    if training or source.target is not CONVOLUTION or not _only_user(source):
        return False
    if not (result and result.target is operator.getitem and result.args[1] == 0):
        return False  # its statistics are used too
    given = (*source.args[1:3], mean, variance, scale, shift)
    if source.args[6] or any(node is not None and weight_of(node) is None for node in given):
        return False  # it is transposed, or its weights are computed
    values: list[Any] = [weight_of(node) for node in given]
    values.insert(4, epsilon)
    with source.graph.inserting_before(source):
        for at, fused in enumerate(fuse_conv_bn_weights(*values), 1):
            source.update_arg(at, add_weight(source.graph, fused))
    result.replace_all_uses_with(source)
    return True


def _channels_last(convolution: Any) -> bool:
    """A convolution takes the layout of its weights, and hands it on to the layers after it."""
    weight = weight_of(convolution.args[1])
    if weight is None or weight.ndim != 4:
        return False
    laid_out = torch.empty_like(weight, memory_format=torch.channels_last).copy_(weight)
    with convolution.graph.inserting_before(convolution):
        convolution.update_arg(1, add_weight(convolution.graph, laid_out))
    return True


def _fuse(convolution: Any) -> None:
    """Replace a convolution, and the sum and clipping after it, with one fused operation."""
    source, weight_node, bias, stride, padding, dilation, transposed, _, groups = convolution.args
    weight, shape = weight_of(weight_node), convolution.meta["shape"]
    if weight is None or weight.ndim != 4 or transposed or (bias and weight_of(bias) is None):
        return
    if not weight.is_cpu or weight.dtype != torch.float32 or "shape" not in source.meta:
        return
    chain, added, bounds = [convolution], None, None
    user = _only_user(convolution)
    if user and user.target in SUMS and not user.kwargs:
        other = user.args[user.args[0] is convolution]
        alike = isinstance(other, fx.Node) and other is not convolution
        alike = alike and all(other.meta.get(key) == user.meta[key] for key in ("shape", "dtype"))
        writes_other = user.target is aten.add_.Tensor and user.args[0] is other
        if alike and user.meta["shape"] == shape and not writes_other:
            chain, added, user = [*chain, user], other, _only_user(user)
    if user and user.target in RELUS:
        chain, bounds = [*chain, user], RELU
    elif user and user.target in CLIPS and len(user.args) == 3 and added is None:
        chain, bounds = [*chain, user], user.args[1:]
    if _writes_between(chain):
        chain, added, bounds = [convolution], None, None
    how = padding, stride, dilation, groups
    layer = FusedConvolution(weight, weight_of(bias), how, (source.meta["shape"], shape), bounds)
    last = chain.pop()
    last.target, last.args = _calling(layer), (source, added)
    for node in reversed(chain):
        node.graph.erase_node(node)


def _writes_between(chain: list[Any]) -> bool:
    """Return whether anything is overwritten meanwhile, which the convolution might have read."""
    node = chain[0]
    while (node := node.next) not in (chain[-1], chain[-1].next):
        schema = getattr(node.target, "_schema", None)
        if node not in chain and schema is not None and schema.is_mutable:
            return True
    return False


def _calling(layer: FusedConvolution) -> Any:
    def convolution(values: torch.Tensor, added: torch.Tensor | None) -> torch.Tensor:
        return fused_convolution(values, added, layer)

    return convolution


def _allow_autocast(convolution: Any) -> None:
    """A CPU's autocast knows the convolutions only by their public names."""
    *layer, dilation, transposed, extra, groups = convolution.args
    name = f"conv{'_transpose' * transposed}{len(convolution.meta['shape']) - 2}d"
    convolution.target = getattr(torch, name)
    convolution.args = *layer, *((extra, groups, dilation) if transposed else (dilation, groups))
