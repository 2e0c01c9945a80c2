"""Adapts TorchScript modules, scripted or traced."""

from typing import Any

import torch

from certpri_core.datasets.shared_types import InputHint
from certpri_core.models.adapters.device_placement import argument_names, nodes_in, widen_floats
from certpri_core.models.adapters.eval_mode import EVALUATION_NOTE, evaluation_arguments
from certpri_core.models.model import Model

LOOKUPS = ("aten::embedding", "aten::embedding_bag")
CONVOLUTIONS = ("aten::conv2d", "aten::_convolution")
OTHER_LAYERS = ("aten::linear", "aten::conv1d", "aten::conv3d", "aten::lstm", "aten::gru")


class _Unoptimised(torch.nn.Module):
    """Keeps TorchScript's optimiser off, as it changes the rounding after the first calls."""

    def __init__(self, script: torch.jit.ScriptModule) -> None:
        super().__init__()
        self.script = script

    def forward(self, *tensors: torch.Tensor) -> Any:
        with torch.jit.optimized_execution(False):
            return self.script(*tensors)


def from_script(module: torch.jit.ScriptModule) -> Model:
    """Adapt a module that shares its compiled code with no other, such as one fresh from a file."""
    module.eval()
    torch._C._jit_pass_inline(module.graph)
    nodes = list(nodes_in(module.graph))
    switched = [node for node in nodes if _switch_to_evaluation(module.graph, node)]
    notes = [EVALUATION_NOTE] if switched else []
    further = module._c._get_method("forward").schema.arguments[2:]
    return Model(
        _Unoptimised(module),
        "TorchScript",
        _hint(module, nodes),
        notes,
        dtype=widen_floats(module),
        further_arguments=tuple(given.name for given in further if not given.has_default_value()),
    )


def _switch_to_evaluation(graph: Any, node: Any) -> bool:
    """Replace the training flag, which tracing stores as a constant that `eval()` cannot reach."""
    names = argument_names(node)
    given = {
        name: value.toIValue() if value.node().kind() == "prim::Constant" else value
        for name, value in zip(names, node.inputs(), strict=False)
    }
    changes = evaluation_arguments(node.kind(), given)
    for name, value in changes.items():
        with graph.insert_point_guard(node):
            node.replaceInput(names.index(name), graph.insertConstant(value))
    return bool(changes)


def _hint(module: torch.jit.ScriptModule, nodes: list[Any]) -> InputHint:
    layers = LOOKUPS + CONVOLUTIONS + OTHER_LAYERS
    first = next((node.kind() for node in nodes if node.kind() in layers), None)
    weight = next((weight for weight in module.parameters() if weight.ndim > 1), None)
    if first in CONVOLUTIONS and weight is not None and weight.ndim == 4:
        return InputHint(shape=(weight.shape[1], None, None))
    return InputHint(tokens=first in LOOKUPS)
