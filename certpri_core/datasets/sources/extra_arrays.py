"""Choose, store and read the arrays of an .npz file that go to a model of several inputs."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from certpri_core.datasets.shared_types import InputHint
from certpri_core.errors import InputError
from certpri_core.io.array_files import Npz

POSITIONAL = re.compile(r"arr_\d+")  # as numpy.savez names the arrays that it is given in order


def model_arrays(npz: Npz, usual: str | None, hint: InputHint, unfed: Collection[str]) -> list[str]:
    """Return the keys of the model's arrays, in order, or none if it gets only one array.

    `usual` is the array that is named as inputs usually are. Truth and ids are `unfed`.
    """
    keys = [key for key in npz.keys if key.lower() not in unfed and npz[key].dtype.kind in "buif"]
    needed = [name.lower() for name in hint.inputs]
    if keys and all(map(POSITIONAL.fullmatch, keys)):
        return keys[: len(needed)] if keys[1:] and needed[1:] else []
    if not (needed or hint.optional_inputs) and hint.takes_mapping is False:
        return []
    taken = {*needed[1:], *(name.lower() for name in hint.optional_inputs)}
    firsts = [key for key in keys if key.lower() in needed[:1]] or ([usual] if usual else [])
    rest = [key for key in keys if key.lower() not in taken]
    first = next(iter(firsts or rest), None)
    if first is None:
        return []
    further = [key for key in keys if key != first and npz[key].shape[:1] == npz[first].shape[:1]]
    named = [key for key in further if key.lower() in taken]
    # With no array to go by, each is offered, and fitting the call says what the model lacks.
    is_clear = (firsts or (named and len(rest) == 1)) and not hint.takes_mapping
    chosen = named if is_clear else further
    return [first, *chosen] if chosen or hint.takes_mapping else []


def write_extra_arrays(npz: Npz, keys: Sequence[str], folder: Path) -> None:
    """Write each of the model's arrays but the first."""
    for at, key in enumerate(keys[1:], start=1):
        values, count = npz[key].load(), npz[keys[0]].shape[0]
        if values.shape[:1] != (count,):
            raise InputError(f"{npz[key].name} does not have a row for each of {count:,} inputs.")
        if not np.isfinite(values).all():
            raise InputError(
                f"{npz[key].name} holds NaN or infinite values. Fill them as in training."
            )
        np.save(folder / f"further.{at}.npy", values.astype(values.dtype.newbyteorder("=")))


def read_extra_arrays(
    folder: Path, keys: Sequence[str], indices: np.ndarray
) -> dict[str, np.ndarray]:
    return {
        key: np.load(folder / f"further.{at}.npy", mmap_mode="r")[indices]
        for at, key in enumerate(keys[1:], start=1)
    }
