"""Joins the arrays of a multi-input model into one flat row an input, and splits them again."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import torch

from certpri_core.errors import InputError
from certpri_core.utils.phrases import shape_text

EXACT_IN_FLOATS = 2**24


@dataclass(frozen=True)
class Part:
    name: str
    shape: tuple[int, ...]  # of one input
    kind: str  # NumPy's letter: f, i, u or b

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __str__(self) -> str:
        return f"{self.name} ({shape_text(self.shape) or 'one number'})"


def parts_of(arrays: Mapping[str, np.ndarray]) -> tuple[Part, ...]:
    return tuple(Part(name, each.shape[1:], each.dtype.kind) for name, each in arrays.items())


def join_arrays(arrays: Mapping[str, np.ndarray]) -> np.ndarray:
    floats = [each.dtype for each in arrays.values() if each.dtype.kind == "f"]
    for name, each in arrays.items():
        if floats and each.dtype.kind in "iu" and np.abs(each).max(initial=0) > EXACT_IN_FLOATS:
            raise InputError(
                f"{name} holds whole numbers above {EXACT_IN_FLOATS:,}, which would be rounded "
                "beside the other arrays. Save it as floats, if the model takes those."
            )
    flat = [each.reshape(len(each), -1) for each in arrays.values()]
    dtype = np.result_type(np.float32, *floats) if floats else np.int64
    return np.concatenate(flat, axis=1, dtype=dtype, casting="unsafe")


def split_arrays(rows: torch.Tensor, parts: Sequence[Part]) -> dict[str, torch.Tensor]:
    pieces = rows.split([part.size for part in parts], dim=1)
    arrays = {}
    for part, piece in zip(parts, pieces, strict=True):
        dtype = {"f": rows.dtype, "b": torch.bool}.get(part.kind, torch.int64)
        arrays[part.name] = piece.reshape(len(rows), *part.shape).to(dtype).contiguous()
    return arrays
