"""Moves the whole of a model to a device, as `Module.to` moves only parameters and buffers."""

import functools
from collections.abc import Iterator
from typing import Any

import torch
from torch import fx, nn
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_map_only

from certpri_core.errors import InputError, warning
from certpri_core.models.devices import widest_float
from certpri_core.models.model import Model
from certpri_core.models.model_errors import cause_of
from certpri_core.models.tensors.operation_hooks import name_of, tensors_in

CPU = torch.device("cpu")
HALVES = {torch.float16, torch.bfloat16}
RECURRENT = ("lstm", "gru", "rnn_tanh", "rnn_relu")
# Their second argument, if it holds whole numbers, must be on the host.
TAKE_LENGTHS = ("_pack_padded_sequence", "_pad_packed_sequence", "tensor_split", *RECURRENT)
FACTORIES = (torch.zeros, torch.ones, torch.empty, torch.eye)
CROSS_DEVICES = ("to", "copy_", "_to_copy", "_has_compatible_shallow_copy_type")


def freeze_and_move(model: Model, device: torch.device, requested: str) -> None:
    """Freeze a module and move it. If that fails, and `auto` chose the device, use the CPU."""
    if not isinstance(model.call, nn.Module):
        return
    for parameter in model.call.parameters():
        parameter.requires_grad_(False)
        parameter.grad = None
    try:
        _move(model.call, device)
        model.device = device
    except Exception as error:
        if device == CPU:
            raise
        model.notes.insert(0, cpu_fallback_warning("The model", device, requested, cause_of(error)))
        _move(model.call, CPU)


def cpu_fallback_warning(name: str, device: torch.device, requested: str, cause: str) -> str:
    """Return the warning that the CPU takes over, or raise if the user named the device."""
    if requested != "auto":
        raise InputError(f"{name} cannot run on {device} ({cause}). Use --device cpu or auto.")
    return warning(f"{name} cannot run on {device} ({cause}), so it runs on the CPU, more slowly.")


def _move(module: nn.Module, device: torch.device) -> None:
    module.to(device)
    for part in module.modules():
        for name, value in list(vars(part).items()):
            if isinstance(value, torch.Tensor):
                vars(part)[name] = _moved(value, device)
        if isinstance(part, fx.GraphModule):
            _move_graph(part, device)
    for script in _scripts(module):
        _move_script(script, device)
    if device != CPU:
        module.forward = _on_one_device(module.forward, device)


def _moved(tensor: torch.Tensor, device: torch.device) -> torch.Tensor:
    """Move a tensor, but leave on the host a float64 constant that the device cannot hold."""
    stays = tensor.dtype == torch.float64 != widest_float(device)
    return tensor if stays else tensor.to(device)


def _move_graph(module: fx.GraphModule, device: torch.device) -> None:
    def moved(value: Any) -> Any:
        return device if isinstance(value, torch.device) else value

    for node in module.graph.nodes:
        node.args, node.kwargs = fx.node.map_aggregate((node.args, node.kwargs), moved)
    module.recompile()


def _scripts(module: nn.Module) -> list[torch.jit.ScriptModule]:
    if isinstance(module, torch.jit.ScriptModule):
        return [module] if hasattr(module, "forward") else []
    return [script for child in module.children() for script in _scripts(child)]


def _move_script(script: torch.jit.ScriptModule, device: torch.device) -> None:
    """Rewrite the graph to act as `_SameDeviceMode`, since no mode reaches into TorchScript."""
    graph: Any = script.graph
    move = functools.partial(_moved, device=device)
    torch._C._jit_pass_inline(graph)
    for name in {node.s("name") for node in graph.findAllNodes("prim::GetAttr")}:
        for part in script.modules():
            plain = name not in dict(part.named_parameters(recurse=False))
            if plain and tensors_in(value := getattr(part, name, None)):
                setattr(part, name, tree_map_only(torch.Tensor, move, value))
    for node in list(nodes_in(graph)):
        with graph.insert_point_guard(node):
            _move_node(graph, node, device)


def nodes_in(block: Any) -> Iterator[Any]:
    """Yield a TorchScript graph's nodes in order, with those inside its loops and branches."""
    for node in block.nodes():
        yield node
        for inner in node.blocks():
            yield from nodes_in(inner)


def argument_names(node: Any) -> list[str]:
    """Return the names of a TorchScript node's arguments, or none unless it is an operator."""
    if not node.kind().startswith("aten::") or node.schema() == "(no schema)":
        return []
    return [argument.name for argument in torch._C.parse_schema(node.schema()).arguments]


def _move_node(graph: Any, node: Any, device: torch.device) -> None:
    if node.kind() == "prim::Constant" and node.output().type().kind() == "TensorType":
        node.t_("value", _moved(node.t("value"), device))
    if not (names := argument_names(node)):
        return
    name, given = node.kind().removeprefix("aten::"), list(node.inputs())
    changes: dict[str, Any] = {}
    if "device" in names:
        stated = given[names.index("device")]
        follows_a_tensor = "self" in names and stated.type().kind() == "NoneType"
        if stated.node().kind() == "prim::Constant" and not follows_a_tensor:
            changes["device"] = device
    if device != CPU and name in RECURRENT:
        changes |= {"dropout": 0.0, "train": True}
    for argument, value in changes.items():
        node.replaceInput(names.index(argument), graph.insertConstant(value))
    for argument in {"lengths", "batch_sizes"}.intersection(names if name in TAKE_LENGTHS else ()):
        position = names.index(argument)
        node.replaceInput(position, graph.insert("aten::cpu", [given[position]]))


def _on_one_device(forward: Any, device: torch.device) -> Any:
    @functools.wraps(forward)
    def on_the_device(*args: Any, **kwargs: Any) -> Any:
        with _SameDeviceMode(device):
            return forward(*args, **kwargs)

    return on_the_device


class _SameDeviceMode(TorchFunctionMode):
    """Moves each operation's tensors to one device, for code that only ever ran on a CPU."""

    def __init__(self, device: torch.device) -> None:
        super().__init__()
        self._device = device

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs, name = kwargs or {}, name_of(func)
        if func in FACTORIES and (kwargs.get("dtype") or torch.float32) == torch.float32:
            return func(*args, **kwargs | {"device": kwargs.get("device") or self._device})
        may_have = name in TAKE_LENGTHS and len(args) > 1 and isinstance(args[1], torch.Tensor)
        has_lengths = may_have and not args[1].is_floating_point()
        if name in RECURRENT:
            # cuDNN keeps what gradients need only in training, which differs by its dropout alone.
            at = 5 + has_lengths
            args = (*args[:at], 0.0, True, *args[at + 2 :])
        if has_lengths:
            first, rest = _move_all((args[0], args[2:]), self._device)
            return func(first, args[1].cpu(), *rest, **kwargs)
        places = {tensor.is_cpu for tensor in tensors_in([*args, *kwargs.values()])}
        if len(places) == 2 and name not in CROSS_DEVICES:
            args, kwargs = _move_all((args, kwargs), self._target(name, args, kwargs))
        return func(*args, **kwargs)

    def _target(self, name: str, args: tuple, kwargs: dict) -> torch.device:
        """A tensor that is written into must stay where it is."""
        in_place = name == "__setitem__" or (name.endswith("_") and not name.endswith("__"))
        written = tensors_in([kwargs.get("out"), *args[:in_place]])
        return written[0].device if written else self._device


def _move_all(values: Any, device: torch.device) -> Any:
    def brought(tensor: torch.Tensor) -> torch.Tensor:
        is_number = tensor.is_cpu and tensor.ndim == 0 and tensor.dtype == torch.float64
        return tensor if is_number else tensor.to(device, non_blocking=device.type == "cuda")

    return tree_map_only(torch.Tensor, brought, values)


def widen_floats(module: torch.nn.Module) -> torch.dtype:
    """Widen half precision, whose gradients underflow, and return the type of the inputs."""
    types = {tensor.dtype for tensor in (*module.parameters(), *module.buffers())}
    if types & HALVES:
        module.float()
        return torch.float32
    doubles = torch.float64 in types and torch.float32 not in types
    return torch.float64 if doubles else torch.float32
