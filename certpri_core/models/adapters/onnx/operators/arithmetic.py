"""Implements ONNX's arithmetic, activations and reductions, with the standard's attribute names."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from certpri_core.models.adapters.onnx.operators import as_list

# By ONNX's type number. Half precision is widened, as it is for every other format.
TYPES = {
    **{1: torch.float32, 10: torch.float32, 16: torch.float32, 11: torch.float64},
    **{2: torch.uint8, 3: torch.int8, 6: torch.int32, 7: torch.int64, 9: torch.bool},
}


def _gemm(
    a: Tensor,
    b: Tensor,
    c: Tensor | None = None,
    alpha: float = 1,
    beta: float = 1,
    transA: int = 0,
    transB: int = 0,
) -> Tensor:
    a, b = a.T if transA else a, b.T if transB else b
    return a @ b * alpha if c is None else torch.addmm(c, a, b, beta=beta, alpha=alpha)


def _softmax(function: Callable[..., Tensor]) -> Callable[..., Tensor]:
    def run(x: Tensor, axis: int = -1, flatten: bool = False) -> Tensor:
        if flatten and axis % x.ndim != x.ndim - 1:
            return function(x.flatten(axis), -1).reshape(x.shape)
        return function(x, axis)

    return run


def _reduction(function: Callable[..., Tensor]) -> Callable[..., Tensor]:
    def run(
        x: Tensor, axes: Any = None, keepdims: int = 1, noop_with_empty_axes: int = 0
    ) -> Tensor:
        chosen = [] if axes is None else as_list(axes)
        if not chosen and noop_with_empty_axes:
            return function(x[None], dim=[0], keepdim=False)
        return function(x, dim=chosen or list(range(x.ndim)), keepdim=bool(keepdims))

    return run


def _running_sum(x: Tensor, axis: Tensor, exclusive: int = 0, reverse: int = 0) -> Tensor:
    (along,) = as_list(axis)
    sums = x.flip(along).cumsum(along).flip(along) if reverse else x.cumsum(along)
    return (sums - x if exclusive else sums).to(x.dtype)


def _arg_max(x: Tensor, axis: int = 0, keepdims: int = 1, select_last_index: int = 0) -> Tensor:
    if select_last_index:
        return x.shape[axis] - 1 - x.flip(axis).argmax(axis, bool(keepdims))
    return x.argmax(axis, bool(keepdims))


def _product(x: Tensor, dim: list[int], keepdim: bool) -> Tensor:
    for axis in sorted((axis % x.ndim for axis in dim), reverse=True):
        x = x.prod(axis, keepdim)
    return x


OPERATORS: dict[str, Callable[..., Any]] = {
    **{
        name: getattr(torch, name.lower())
        for name in (
            *("Abs", "Add", "Ceil", "Cos", "Erf", "Exp", "Floor", "Greater", "IsNaN", "Less"),
            *("Log", "MatMul", "Mul", "Neg", "Reciprocal", "Relu", "Round", "Sigmoid"),
            *("Sign", "Sin", "Sqrt", "Sub", "Tanh", "Where"),
        )
    },
    "And": torch.logical_and,
    "Or": torch.logical_or,
    "Not": torch.logical_not,
    "Equal": torch.eq,
    "GreaterOrEqual": torch.ge,
    "LessOrEqual": torch.le,
    "IsInf": lambda x, detect_negative=1, detect_positive=1: (
        (x.isneginf() & bool(detect_negative)) | (x.isposinf() & bool(detect_positive))
    ),
    "Div": lambda a, b: a / b if a.is_floating_point() else a.div(b, rounding_mode="trunc"),
    "Mod": lambda a, b, fmod=0: torch.fmod(a, b) if fmod else torch.remainder(a, b),
    "Sum": lambda *terms: reduce(torch.add, terms),
    "Max": lambda *terms: reduce(torch.maximum, terms),
    "Min": lambda *terms: reduce(torch.minimum, terms),
    "Clip": lambda x, min=None, max=None: x if min is None and max is None else x.clamp(min, max),
    "Pow": lambda base, power: torch.pow(base, power).to(base.dtype),
    # These two attributes only bear on 8-bit floats, which are not among the types.
    "Cast": lambda x, to, saturate=1, round_mode="up": x.to(TYPES[to]),
    "CastLike": lambda x, like, saturate=1, round_mode="up": x.to(like.dtype),
    "CumSum": _running_sum,
    "Gemm": _gemm,
    "Einsum": lambda *terms, equation: torch.einsum(equation, *terms),
    "Softmax": _softmax(torch.softmax),
    "LogSoftmax": _softmax(torch.log_softmax),
    "Elu": lambda x, alpha=1.0: functional.elu(x, alpha),
    "Gelu": lambda x, approximate="none": functional.gelu(x, approximate=approximate),
    "HardSigmoid": lambda x, alpha=0.2, beta=0.5: (alpha * x + beta).clamp(0, 1),
    "HardSwish": functional.hardswish,
    "LeakyRelu": lambda x, alpha=0.01: functional.leaky_relu(x, alpha),
    "Mish": functional.mish,
    "PRelu": lambda x, slope: torch.where(x < 0, x * slope, x),
    "Selu": lambda x, alpha=1.6732632, gamma=1.050701: gamma * functional.elu(x, alpha),
    "Softplus": functional.softplus,
    "Softsign": functional.softsign,
    "Swish": lambda x, alpha=1.0: x * torch.sigmoid(alpha * x),
    "ArgMax": _arg_max,
    "ReduceL2": _reduction(torch.linalg.vector_norm),
    "ReduceLogSumExp": _reduction(torch.logsumexp),
    "ReduceMax": _reduction(torch.amax),
    "ReduceMean": _reduction(torch.mean),
    "ReduceMin": _reduction(torch.amin),
    "ReduceProd": _reduction(_product),
    "ReduceSum": _reduction(torch.sum),
    "ReduceSumSquare": _reduction(lambda x, **how: x.square().sum(**how)),
}
