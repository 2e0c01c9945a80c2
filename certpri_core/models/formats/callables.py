"""Black boxes: functions and scikit-learn estimators."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import torch

from certpri_core.datasets.base import InputHint
from certpri_core.models.failures import blamed
from certpri_core.models.model import Model

METHODS = {"predict_proba": "probabilities", "decision_function": "logits", "predict": None}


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
            result = self._function(*map(convert, tensors))
        self._working = convert
        return result


def _as_array(tensor: torch.Tensor) -> np.ndarray:
    return tensor.detach().numpy().copy()  # the function may write into it


def _as_single_tensor(tensor: torch.Tensor) -> torch.Tensor:
    return tensor.detach().to(torch.float32 if tensor.is_floating_point() else None, copy=True)


def _as_single_array(tensor: torch.Tensor) -> np.ndarray:
    return _as_single_tensor(tensor).numpy()


def from_callable(source: Any) -> Model:
    """`source` is a function, an estimator, or one of an estimator's methods."""
    estimator = getattr(source, "__self__", source)
    if not hasattr(estimator, "__sklearn_tags__"):
        function = source if callable(source) else source.predict
        return Model(ArrayCall(function), "Python function", dtype=None)
    from sklearn.utils.validation import check_is_fitted

    with blamed("The estimator is not ready", "Fit it before saving it."):
        check_is_fitted(estimator)
    if source is estimator:
        source = next(getattr(estimator, name) for name in METHODS if hasattr(estimator, name))
    classes = getattr(estimator, "classes_", None)
    columns = list(getattr(estimator, "feature_names_in_", [])) or None
    width = getattr(estimator, "n_features_in_", None)
    return Model(
        ArrayCall(_with_column_names(source, columns)),
        f"scikit-learn {type(estimator).__name__}",
        InputHint(shape=None if width is None else (width,)),
        dtype=None,
        columns=columns,
        exact_shape=width is not None,
        task="regression" if classes is None else "classification",
        output_kind=METHODS.get(source.__name__),
        class_names=None if classes is None else _class_names(classes),
    )


def _with_column_names(method: Callable[..., Any], names: Any) -> Callable[..., Any]:
    if names is None:
        return method
    import pandas as pd

    return lambda values: method(pd.DataFrame(values, columns=names))


def _class_names(classes: Any) -> list[str] | None:
    """None where each class is simply its own position."""
    values = np.asarray(classes).tolist()
    if values == list(range(len(values))):
        return None
    return [f"{value:g}" if isinstance(value, float) else str(value) for value in values]
