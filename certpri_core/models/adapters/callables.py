"""Black boxes: functions, and the objects of libraries that have no gradients."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import torch

from certpri_core.datasets.table_hints import TableHint
from certpri_core.models.adapters.tabular.boosters import from_booster, is_booster
from certpri_core.models.adapters.tabular.dataframe_input import Feed
from certpri_core.models.adapters.tabular.sklearn_estimators import from_estimator, is_estimator
from certpri_core.models.model import Model

FRAME_NAMES = ("df", "frame", "dataframe", "data_frame")


class ArrayCall:
    """Calls a function with NumPy arrays, or with tensors if it has never accepted arrays."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._working: Callable[[torch.Tensor], Any] | None = None

    def __call__(self, *tensors: torch.Tensor) -> Any:
        if self._working:
            return self._call(self._working, tensors)
        try:
            return self._call(_as_array, tensors)
        except Exception:
            for convert in (_as_single_array, _as_single_tensor):
                with suppress(Exception):
                    return self._call(convert, tensors)
            raise

    def _call(self, convert: Callable[[torch.Tensor], Any], tensors: tuple) -> Any:
        with torch.no_grad():
            result = self._function(*(_converted(given, convert) for given in tensors))
        self._working = convert
        return result


def _converted(given: Any, convert: Callable[[torch.Tensor], Any]) -> Any:
    if isinstance(given, dict):
        return {name: convert(tensor) for name, tensor in given.items()}
    return convert(given)


def _as_array(tensor: torch.Tensor) -> np.ndarray:
    return tensor.detach().numpy().copy()  # the function may write into it


def _as_single_tensor(tensor: torch.Tensor) -> torch.Tensor:
    return tensor.detach().to(torch.float32 if tensor.is_floating_point() else None, copy=True)


def _as_single_array(tensor: torch.Tensor) -> np.ndarray:
    return _as_single_tensor(tensor).numpy()


def from_callable(source: Any) -> Model:
    """`source` is a function, a booster, an estimator, or a method of either."""
    owner = getattr(source, "__self__", source)
    method = None if owner is source else source.__name__
    if is_booster(owner) and method in (None, "predict"):
        return from_booster(owner)
    if is_estimator(owner):
        return from_estimator(owner, method)
    function = source if callable(source) else source.predict
    if _wants_frame(function):
        return Feed(TableHint()).model(function, "Python function")
    return Model(ArrayCall(function), "Python function", dtype=None)


def _wants_frame(function: Callable[..., Any]) -> bool:
    with suppress(ValueError, TypeError):  # a built-in may have no signature
        for given in list(inspect.signature(function).parameters.values())[:1]:
            return given.name in FRAME_NAMES or "DataFrame" in str(given.annotation)
    return False
