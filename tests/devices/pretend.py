"""A device that keeps its values on the CPU, and refuses what a GPU refuses.

Importing this registers a PyTorch backend for the whole process, for good.
"""

import sys
from contextlib import contextmanager
from dataclasses import dataclass, field

import torch
from torch.utils._python_dispatch import return_and_correct_aliasing
from torch.utils.backend_registration import (
    _DummyBackendModule,
    _setup_privateuseone_for_python_backend,
)

from certpri_core.models import devices
from certpri_core.models.tensors.operation_hooks import tensors_in

aten = torch.ops.aten
NAME = "pretend"


@dataclass
class Rules:
    mps: bool = False  # no float64 and no uneven adaptive pools; otherwise cuDNN's rule for RNNs
    tf32: bool = False  # convolutions keep 10 bits of their operands
    free_bytes: int = 2**30
    most_values: float = float("inf")  # in one tensor, beyond which memory runs out
    lacks: tuple[str, ...] = ()  # operations
    wrong: tuple[str, ...] = ()  # operations whose results are a fifth too large
    to_host: list[str] = field(default_factory=list)  # who made the host wait, and for what


rules = Rules()


@contextmanager
def under(**changes):
    before = vars(rules).copy()
    vars(rules).update(to_host=[], **changes)
    devices.widest_float.cache_clear()
    try:
        yield rules
    finally:
        vars(rules).update(before)


class Backend(_DummyBackendModule):
    def mem_get_info(self, device):
        return rules.free_bytes, 2**40

    def memory_reserved(self, device):
        return 0

    memory_allocated = get_rng_state = memory_reserved

    def set_rng_state(self, state, device):
        pass


_setup_privateuseone_for_python_backend(NAME, backend_module=Backend())
torch.__future__.set_swap_module_params_on_conversion(True)  # they stay the same objects
DEVICE = torch.device(NAME, 0)
devices.ACCELERATORS[:] = [NAME]
CROSS_DEVICES = ("copy_", "_to_copy")
INDEXING = ("index", "index_put", "index_put_", "_index_put_impl_")
LENGTHS = ("_pack_padded_sequence", "_pack_padded_sequence_backward")
SIZED_BY_VALUES = (torch.Tag.data_dependent_output, torch.Tag.dynamic_output_shape)


class Pretend(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    @staticmethod
    def __new__(cls, held):
        if rules.mps and held.dtype == torch.float64:
            _fail(TypeError("Cannot convert a MPS Tensor to float64 dtype"))
        if held.numel() > rules.most_values:
            _fail(RuntimeError("CUDA error: CUBLAS_STATUS_ALLOC_FAILED when calling cublasCreate"))
        layout = {"strides": held.stride(), "storage_offset": held.storage_offset()}
        tensor = cls._make_wrapper_subclass(
            cls, held.shape, dtype=held.dtype, device=DEVICE, **layout
        )
        tensor.held = held
        return tensor

    def __repr__(self):
        return f"Pretend({self.held})"

    def untyped_storage(self):
        return self.held.untyped_storage()

    def tolist(self):
        return self.cpu().tolist()

    def numpy(self, *, force=False):
        if not force:
            _fail(TypeError(f"can't convert {DEVICE} device type tensor to numpy"))
        return self.detach().cpu().numpy()

    @classmethod
    def __torch_dispatch__(cls, func, types, args=(), kwargs=None):
        with torch._C.DisableTorchFunction():  # no mode reaches into a real kernel
            return cls._run(func, args, kwargs or {})

    @staticmethod
    def _run(func, args, kwargs):
        name = func.__name__.partition(".")[0]
        _refuse(name, args, kwargs)
        leaves = kwargs.get("device", DEVICE) or DEVICE
        leaves = leaves.type == "cpu" or (name == "copy_" and args[0].is_cpu)
        masked = name != "index" or any(i is not None and i.dtype == torch.bool for i in args[1])
        if leaves or (masked and any(tag in func.tags for tag in SIZED_BY_VALUES)):
            _wait(name)
        plain, named = _each(_held, args), {key: _each(_held, kwargs[key]) for key in kwargs}
        if rules.tf32 and name in ("convolution", "convolution_backward"):
            plain = _each(_rounded, plain)
        result = func(*plain, **named)
        if name in rules.wrong:
            result = result * 1.2
        if leaves:
            return result
        if name == "_pack_padded_sequence":
            return Pretend(result[0]), result[1]
        wrapped = _each(lambda each: Pretend(each) if torch.is_tensor(each) else each, result)
        if torch.Tag.inplace_view in func.tags:
            return return_and_correct_aliasing(func, args, kwargs, wrapped)
        if "out" in kwargs:
            return kwargs["out"]
        return args[0] if name.endswith("_") and not name.endswith("__") else wrapped


_faults_of_backward, _grad = [], torch.autograd.grad


def _fail(error):
    """An error in the autograd thread of a Python backend aborts the process, so it is kept."""
    if torch._C._current_graph_task_id() == -1:
        raise error
    _faults_of_backward.append(error)


def _failing_grad(*args, **kwargs):
    _faults_of_backward.clear()
    gradients = _grad(*args, **kwargs)
    if _faults_of_backward:
        raise _faults_of_backward[0]
    return gradients


torch.autograd.grad = _failing_grad


def _wait(name):
    frame, passed_over = (
        sys._getframe(),
        ("torch.", __name__, "certpri_core.models.adapters.device_placement"),
    )
    modes = ("handler", "__torch_dispatch__", "__torch_function__")  # they only pass it on
    while frame.f_code.co_name in modes or frame.f_globals["__name__"].startswith(passed_over):
        frame = frame.f_back
    rules.to_host.append(f"{frame.f_globals.get('__name__')}: {name}")


def _each(change, value):
    if isinstance(value, list | tuple):
        return type(value)([_each(change, item) for item in value])
    return change(value)


def _held(value):
    if isinstance(value, torch.device):
        return torch.device("cpu")
    return value.held if isinstance(value, Pretend) else value


def _rounded(tensor):
    if getattr(tensor, "dtype", None) != torch.float32:
        return tensor
    return ((tensor.view(torch.int32) + 2**12) & -(2**13)).view(torch.float32)


def _refuse(name, args, kwargs):
    if name in rules.lacks:
        _fail(NotImplementedError(f"The operator 'aten::{name}' is not implemented for the device"))
    if name in LENGTHS:
        if any(isinstance(each, Pretend) for each in args[1:]):
            _fail(RuntimeError("'lengths' argument should be a 1D CPU int64 tensor"))
    elif name not in CROSS_DEVICES:
        checked = (args[0], args[2:]) if name in INDEXING else (args, *kwargs.values())
        if any(each.is_cpu and each.ndim for each in tensors_in(checked)):
            _fail(RuntimeError(f"Expected all tensors to be on the same device, in {name}"))
    if kwargs.get("generator") is not None and kwargs["generator"]._cdata not in _generators:
        _fail(RuntimeError(f"Expected a '{NAME}' device type for generator but found 'cpu'"))
    pools = rules.mps and name == "_adaptive_avg_pool2d"
    if pools and any(size % cells for size, cells in zip(args[0].shape[-2:], args[1], strict=True)):
        _fail(RuntimeError("Adaptive pool MPS: input sizes must be divisible by output sizes"))


_generators = {}
_Generator = torch.Generator


class _AnyGenerator(type):
    def __instancecheck__(cls, instance):
        return isinstance(instance, _Generator)

    def __call__(cls, device="cpu"):
        """The device's generator draws what the CPU's does, so that scores can be compared."""
        generator = _Generator()
        if torch.device(device).type == NAME:
            _generators[generator._cdata] = generator
        return generator


torch.Generator = _AnyGenerator("Generator", (), {})


def _made_on_the_cpu(operation):
    def make(*args, **kwargs):
        _refuse(operation.__name__, args, kwargs)
        return Pretend(operation(*args, **kwargs | {"device": "cpu"}))

    return make


def _copy_from(source, target, non_blocking=False):
    if target.is_cpu:
        _wait("copy")
    _held(target).copy_(_held(source))
    return target


def _lstm_cell(given, kept, cell, given_bias=None, kept_bias=None):
    gates = given + kept if given_bias is None else given + kept + given_bias + kept_bias
    taken, remembered, new, shown = gates.chunk(4, 1)
    cell = remembered.sigmoid() * cell + taken.sigmoid() * new.tanh()
    return shown.sigmoid() * cell.tanh(), cell, gates


def _gru_cell(given, kept, hidden, given_bias=None, kept_bias=None):
    if given_bias is not None:
        given, kept = given + given_bias, kept + kept_bias
    given, kept = given.chunk(3, 1), kept.chunk(3, 1)
    reset, update = (given[0] + kept[0]).sigmoid(), (given[1] + kept[1]).sigmoid()
    new = (given[2] + reset * kept[2]).tanh()
    return new + update * (hidden - new), new


def _like_cudnn(operation, train_at):
    def refuse(gradient):
        _fail(RuntimeError("cudnn RNN backward can only be called in training mode"))

    def run(*args):
        with torch._C.DisableTorchFunction():
            results = operation._op_dk(torch._C.DispatchKey.CompositeImplicitAutograd, *args)
        for result in results:
            if result.requires_grad and not (rules.mps or args[train_at]):
                result.register_hook(refuse)
        return results

    return run


def _apply_to_script(script, convert, recurse=True):
    """A real device's tensor replaces a parameter's data. One of a subclass cannot."""
    for part in script.modules():
        for name, tensor in (*part._parameters.items(), *part._buffers.items()):
            if tensor is not None:
                setattr(part, name, convert(tensor.detach()))
    return script


torch.jit.RecursiveScriptModule._apply = _apply_to_script
_library = torch.library.Library("aten", "IMPL")
for factory in (
    *(aten.empty.memory_format, aten.empty_strided.default, aten.eye.default, aten.eye.m),
    *(aten.arange.default, aten.arange.start, aten.arange.start_step, aten.linspace.default),
):
    _library.impl(factory, _made_on_the_cpu(factory), "PrivateUse1")
_library.impl("_copy_from", _copy_from, "PrivateUse1")
_library.impl("_thnn_fused_lstm_cell", _lstm_cell, "AutogradPrivateUse1")
_library.impl("_thnn_fused_gru_cell", _gru_cell, "AutogradPrivateUse1")
for layer in (aten.lstm, aten.gru):
    _library.impl(layer.input, _like_cudnn(layer.input, 6), "AutogradPrivateUse1")
    _library.impl(layer.data, _like_cudnn(layer.data, 7), "AutogradPrivateUse1")
